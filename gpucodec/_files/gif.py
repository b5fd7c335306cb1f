"""Reading GIF. Pillow decodes the frames, and a walk over the blocks finds what it passes over."""

from typing import BinaryIO

from PIL import GifImagePlugin, ImageFile

from . import contents as names
from .contents import Admit, ImageContents, ImageError, Remarks, printable, trailer
from .pillow_formats import completed, read_frames

_HEADER_SIZE, _DESCRIPTOR_SIZE = 13, 10
_FRAME, _EXTENSION, _END = b",!;"
_PLAIN_TEXT, _FRAME_CONTROL, _COMMENT, _APPLICATION = 0x01, 0xF9, 0xFE, 0xFF
_APPLICATIONS = {b"XMP DataXMP": "XMP", b"ICCRGBG1012": "the ICC profile"}


def read(file: BinaryIO, admit: Admit) -> ImageContents:
    data, remarks = file.read(), Remarks()
    end = _walk(data, remarks)
    file.seek(0)
    contents = read_frames(GifImagePlugin.GifImageFile(file), admit)
    if len(contents.pages) > 1:
        remarks.dropped.append("the palettes of an animation")
    if data[10] & 0x80 and data[11]:
        remarks.dropped.append("the background colour")
    if data[12] not in (0, 49):  # 49 says that the pixels are square
        remarks.dropped.append("the aspect ratio of the pixels")
    return completed(contents, {names.TRAILER: trailer(data[end:])}, remarks.dropped, remarks.warnings)


def _walk(data: bytes, remarks: Remarks) -> int:
    """Go through the blocks, and return where they end. Pillow takes a GIF that is cut for a shorter one."""
    position, frames, awaits_frame = _HEADER_SIZE + _table_size(data[10:11]), 0, True
    while position < len(data):
        block, start = data[position], position
        if block == _END:
            return position + 1
        if block == _FRAME:
            position += _DESCRIPTOR_SIZE + _table_size(data[position + 9 : position + 10]) + 1
            frames, awaits_frame = frames + 1, False
        elif block == _EXTENSION:
            position += 2
            awaits_frame |= data[start + 1 : position] == bytes([_FRAME_CONTROL])
            remarks.dropped += _unkept(data[start + 1 : start + 14], frames)
        else:
            remarks.dropped += ["stray bytes between blocks"] if block else []
            position += 1
            continue
        while position < len(data) and data[position]:
            position += data[position] + 1
        # If the file ends between two pieces of a frame, Pillow tells whether its pixels are whole, unless
        # the program has told it to load cut files.
        if position > len(data) or (position == len(data) and ImageFile.LOAD_TRUNCATED_IMAGES):
            break
        position += 1
    else:
        if not awaits_frame:
            remarks.warnings.append("it has no end marker, so frames may be missing from its end")
            return len(data)
    raise ImageError(f"it is cut short: no end marker in its {len(data):,} bytes")


def _table_size(flags: bytes) -> int:
    """The bytes of the palette that a byte of flags announces."""
    return 3 << (flags[0] & 7) + 1 if flags and flags[0] & 0x80 else 0


def _unkept(head: bytes, frames: int) -> list[str]:
    """The name of an extension block, from its label on, unless the copy holds what it says."""
    label, application = int.from_bytes(head[:1]), head[2:]
    if label == _FRAME_CONTROL or (not frames and (label == _COMMENT or application == b"NETSCAPE2.0")):
        return []
    if label == _APPLICATION:
        return [_APPLICATIONS.get(application, f"the application block {printable(application)}")]
    return [
        {_COMMENT: "comments after the first frame", _PLAIN_TEXT: "plain text blocks"}.get(
            label, "unknown blocks"
        )
    ]
