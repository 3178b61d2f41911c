"""Exact changes of rate between the fine band's samples and the coarse band's, about the same middle."""

import torch
from torch import Tensor


def list_frequencies(rows: int, columns: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """Return the frequencies in cycles a sample, laid out as by `rfft2`: y as a column, x as a row."""
    return torch.fft.fftfreq(rows, device=device)[:, None], torch.fft.rfftfreq(columns, device=device)


def shift_spectrum(spectrum: Tensor, samples: float) -> Tensor:
    """Return the spectrum of the same values, read so many samples further down and across."""
    y, x = list_frequencies(spectrum.shape[-2], 2 * spectrum.shape[-1] - 2, spectrum.device)
    return spectrum * (2j * torch.pi * samples * y).exp() * (2j * torch.pi * samples * x).exp()


def double_rate(values: Tensor) -> Tensor:
    """Return (channels, rows, columns) at twice the rate. Bilinear sampling is quick, and blurs that little."""
    rows, columns = values.shape[1:]
    spectrum = shift_spectrum(torch.fft.rfft2(values, norm="forward"), -0.25)
    upper, lower = spectrum.chunk(2, 1)
    padded = torch.cat([upper, torch.zeros_like(spectrum), lower], 1)
    return torch.fft.irfft2(padded, (2 * rows, 2 * columns), norm="forward")


def transform_at_half_rate(values: Tensor) -> Tensor:
    """Return the spectrum of (1, rows, columns) at half the rate, with nothing aliased."""
    rows, columns = values.shape[1:]
    spectrum = torch.fft.fft(torch.fft.rfft(values)[..., : columns // 4 + 1], dim=1)
    low_band = torch.cat([spectrum[:, : rows // 4], spectrum[:, -(rows // 4) :]], 1)
    return shift_spectrum(low_band, 0.25).div_(4)


def limit_band(values: Tensor, any_angle: bool) -> Tensor:
    """Return (1, rows, columns) without what half the rate cannot hold: upright, or when it is turned to any angle."""
    y, x = list_frequencies(values.shape[1], values.shape[2], values.device)
    kept = y.hypot(x) <= 0.27 if any_angle else torch.maximum(y.abs(), x) <= 0.25
    return torch.fft.irfft2(torch.fft.rfft2(values) * kept)
