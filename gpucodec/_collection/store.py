from .reader import CollectionReader as Store

__all__ = ["Store"]
