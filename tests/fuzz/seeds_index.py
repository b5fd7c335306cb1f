"""First inputs for the `index` target of parsers.py."""

from support import golden


def seeds():
    return [b"\0" + path.read_bytes() for path in golden.FOLDER.parent.glob("shards/*.idx")]
