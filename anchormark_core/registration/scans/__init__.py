"""The blind scans. Each correlates the rendered anchor with the picture's brightness, in every pose of a stage's grid."""

from ..stage import Scan
from .base import Scanner
from .fourier import FourierScanner
from .log_polar import LogPolarScanner
from .stretch import StretchScanner

SCANNERS: dict[Scan, type[Scanner]] = {
    Scan.TURNED: LogPolarScanner,
    Scan.STRETCHED: StretchScanner,
    Scan.SHIFTED: FourierScanner,
    Scan.PIECE: FourierScanner,
}
