"""A PyTorch dataset and loader that read each file at the quality, size and crop that an epoch needs."""

from ._integrations import extra

with extra("torch"):
    from ._integrations.torch.dataset import Dataset
    from ._integrations.torch.loader import Loader
    from ._integrations.torch.settings import Field

__all__ = ["Dataset", "Field", "Loader"]
