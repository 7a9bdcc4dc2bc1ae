"""The look of the workbench's figures, and how they are saved."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from .output import replacing

# Okabe and Ito's colours, which stay apart in every kind of colour blindness.
BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, YELLOW = PALETTE = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
    "#F0E442",
)
GREY = "#999999"
_STYLE: Any = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "wearplan",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
}


@contextmanager
def styled() -> Iterator[None]:
    """Users' text is never read as mathematics."""
    with rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def save_figure(figure: Figure, path: Path) -> None:
    with styled():
        write_figure(figure, path, dpi=130)


def write_figure(figure: Figure, path: Path, **options: Any) -> None:
    """Write the figure in the current style. It is drawn in memory, since the PDF writer crashes on a full disk."""
    figure.savefig(content := io.BytesIO(), format=path.suffix.lower().removeprefix("."), **options)
    with replacing(path) as scratch:
        scratch.write_bytes(content.getbuffer())
