"""The kind of page for floats, wide integers, error bounds and declared fill values.

`fields` is what the header says, and `page` puts it behind the interface of all kinds. To encode,
`statistics` describes an array, `steps` chooses its grid, and `encoding` has it split into layers. `decoding`
has them joined again. None of these touches a sample: `passes` does, for a whole batch on any back end.
"""
