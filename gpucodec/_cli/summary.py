"""The closing lines of a job."""

import re
from collections import Counter

from .._collection import names
from .._collection.outcomes import Summary
from .._collection.storage.selection import Selection
from . import text

_MOST_LISTED = 12
_FURTHER = {"unchanged": "already done", "copied": "copied", "skipped": "skipped", "failed": "failed"}
_FORMAT_NAMES = {"webp": "WebP", "npy": ".npy"}


def show_writing(summary: Summary, verb: str, cpu_reason: str = "") -> None:
    """For the commands that read .gpc files."""
    _show_totals(summary, verb)
    if lossy := summary.fidelities["lossy"]:
        text.say(f"{summary.fidelities.total() - lossy:,} of the copies are exact, and {lossy:,} lossy.")
    _show_ending(summary, cpu_reason, ".gpc files")


def show_compression(summary: Summary, cpu_reason: str, no_grow: bool) -> None:
    _show_totals(summary, "Compressed")
    _show_formats(summary)
    if grown := sum(totals["grown"] for totals in summary.formats.values()):
        is_whole = not summary.counts["unchanged"]  # the totals leave out an earlier run's files
        overall = ", and so did the collection" if is_whole and summary.bytes_out > summary.bytes_in else ""
        advice = (
            "--no-grow keeps a file as it is only if its name ends like an image's"
            if no_grow
            else "--no-grow copies such files as they are"
        )
        text.say(f"{text.files(grown)} grew larger{overall}. {advice}.")
    if summary.fallbacks:
        text.say(f"JPEGs stored as pixels, as their bytes would not come back: {_listed(summary.fallbacks)}.")
    _show_remarks(summary)
    _show_ending(summary, cpu_reason, "images")


def show_verification(summary: Summary, cpu_reason: str, sources: Selection | None) -> None:
    """`sources` says which originals were compared, if any were."""
    counts, same = summary.counts, summary.fidelities["same bytes"]
    found = {
        "with the same bytes": same,
        "exact": counts["exact"] - same,
        "exact but for what was dropped": counts["incomplete"],
        "lossy": counts["lossy"],
        "intact, with no source to compare" if sources else "intact": counts["intact"],
        "failed": counts["failed"],
    }
    if checked := sum(found.values()):
        parts = ", ".join(f"{count:,} {words}" for words, count in found.items() if count)
        text.say(f"Checked {text.files(checked)} in {_speed(summary, summary.bytes_out)}: {parts}.")
    _show_remarks(summary)
    _show_backend(summary, cpu_reason)
    if summary.skipped:
        text.say(f"Not checked, as they are not .gpc files: {_extensions(summary)}.")
    if summary.stopped:
        text.complain(f"Stopped early: {summary.stopped}.")
    if not checked and not summary.stopped:
        has_images = any(names.is_image(f"a{extension}") for extension in summary.skipped)
        advice = " If --no-grow kept these images, check them with --against." if has_images else ""
        text.complain(f"There was nothing to check.{advice}")
    elif sources:
        text.say(_conclusion(summary, sources))


def _conclusion(summary: Summary, sources: Selection) -> str:
    """Whether the originals may be deleted, claiming no more than was found."""
    which = (
        "original"
        if sources.is_everything
        else "chosen original"
        if sources.paths is None
        else "listed original"
    )
    counts = summary.counts
    if not summary.ok:
        return "Do not delete the originals."
    if counts["lossy"]:
        return f"Every {which} has a copy, but not all are exact: deleting the originals loses detail."
    if counts["incomplete"]:
        return f"The samples of every {which} are kept, but deleting the originals loses what was dropped."
    if not counts["exact"]:
        return "There was no original to compare."
    if counts["exact"] == summary.fidelities["same bytes"]:
        return f"Every {which} has an exact copy, which gives its bytes back."
    return f"Every {which} has an exact copy: its samples and metadata, though not always its file's bytes."


def _show_totals(summary: Summary, verb: str) -> None:
    counts = summary.counts
    parts = [f"{verb} {text.files(counts['written'] + counts['replaced'])}"]
    if counts["replaced"]:
        parts[0] += f" ({counts['replaced']:,} in place of earlier output)"
    parts += [f"{counts[status]:,} {word}" for status, word in _FURTHER.items() if counts[status]]
    text.say(", ".join(parts) + ".")
    if summary.bytes_in:
        ratio = f"{summary.bytes_out / summary.bytes_in:.1%}"
        sizes = f"{text.size(summary.bytes_in)} in, {text.size(summary.bytes_out)} out ({ratio})"
        text.say(f"{sizes} in {_speed(summary, summary.bytes_in)}.")


def _show_formats(summary: Summary) -> None:
    rows = [
        (
            _FORMAT_NAMES.get(kind, kind.upper()),
            text.files(totals["files"]),
            f"{text.size(totals['bytes_in'])} in",
            f"{text.size(totals['bytes_out'])} out",
            f"{totals['bytes_out'] / totals['bytes_in']:.1%}",
            f"{totals['exact']:,} exact",
        )
        for kind, totals in sorted(summary.formats.items(), key=lambda entry: -entry[1]["bytes_in"])
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        figures = "  ".join(cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        text.say(f"  {name.ljust(widths[0])}  {figures}")


def _show_remarks(summary: Summary) -> None:
    if summary.dropped:
        things = Counter(
            re.sub(r"^[\d,]+ ", "", thing) for each in summary.dropped.values() for thing in each
        )
        text.say(f"Dropped from {text.files(len(summary.dropped))}: {_listed(things)}.")
    if summary.warnings:
        text.say(f"Read in spite of faults that cost no pixel: {text.files(len(summary.warnings))}.")
    if summary.excluded:
        text.say(f"Left out by --include or --exclude: {text.files(summary.excluded)}.")


def _show_ending(summary: Summary, cpu_reason: str, wanted: str) -> None:
    """`wanted` is the kind of file that the command works on."""
    _show_backend(summary, cpu_reason)
    if summary.skipped:
        advice = (
            ""
            if summary.skipped.keys() == {"._*"} and wanted != "images"
            else " --copy-others carries them over."
        )
        text.say(f"Skipped, as they are not {wanted}: {_extensions(summary)}.{advice}")
    counts = summary.counts
    found = (
        counts["written"] + counts["replaced"] + counts["unchanged"] + len(summary.formats) + summary.excluded
    )
    if summary.ok and not found:
        text.complain(f"warning: the source holds no {wanted}")
    if summary.stopped:
        text.complain(f"Stopped early: {summary.stopped}. Run the same command again to go on.")


def _speed(summary: Summary, size: int) -> str:
    seconds = max(summary.seconds, 1e-6)
    pixels = f", {summary.pixels / seconds / 1e6:,.1f} MPix/s" if summary.pixels else ""
    return f"{seconds:,.2f} s ({text.size(size / seconds)}/s{pixels})"


def _show_backend(summary: Summary, cpu_reason: str) -> None:
    if summary.backends:
        why = f" (no GPU: {cpu_reason.rstrip('.')})" if cpu_reason else ""
        text.say(f"Back end: {', '.join(sorted(summary.backends))}{why}.")


def _listed(things: Counter[str]) -> str:
    """The commonest things, each with the number of its files."""
    parts = [f"{thing} ({count:,})" for thing, count in things.most_common(_MOST_LISTED)]
    return "; ".join(parts) + ("; and more" if len(things) > _MOST_LISTED else "")


def _extensions(summary: Summary) -> str:
    common = summary.skipped.most_common(_MOST_LISTED)
    parts = [f"{count:,} {extension or 'with no extension'}" for extension, count in common]
    rest = summary.skipped.total() - sum(count for _, count in common)
    return ", ".join([*parts, f"{rest:,} more"] if rest else parts)
