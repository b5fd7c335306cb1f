"""First inputs for the `header` target of parsers.py: the golden files of every kind."""

from support import golden

from gpucodec._container.file import GpcFile


def seeds():
    for path in sorted(golden.FOLDER.parent.rglob("*.gpc")):
        file = GpcFile.in_memory(path.read_bytes())
        pages = b"".join(page.packed for page in file.header.pages)
        if len(pages) < 256:
            flags = 2 + (file.entropy == "context")
            yield (
                bytes([64 * (file.header.version - 1), flags, len(pages), 0])
                + pages
                + file.checked_payload("")[:200]
            )
        yield b"\xff" + path.read_bytes()[:300]
