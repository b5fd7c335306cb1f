"""The PyTorch dataset and loader. Each step works on a whole batch.

`listing` finds each sample's files and `order` draws the samples. `reading` fetches their bytes, `framing`
places their crops, and `decoding` fills the tensors. `source` takes a batch through those steps, and
`batches` adds its labels and applies the transform.
"""
