"""The network of `psf/evidence/network.py` in PyTorch, and the loop that trains it."""

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from mptv_cli.files import atomic
from mptv_cli.psf.evidence import network

from .store import WORK

BATCH = 32
FILTER_RATE, OTHER_RATE, DECAY = 0.02, 0.003, 0.02
START_NORM = 2.0  # of each filter that is adopted; its normalisation makes up for it
CHECKPOINT = 250  # steps


class Network(nn.Module):
    def __init__(self, inputs, outputs):
        super().__init__()
        widths = [inputs, *(channels for _, _, channels in network.LAYERS)]
        self.filters = nn.ParameterList(
            torch.randn(channels, taps * taps * before) / (taps * before**0.5)
            for (taps, _, channels), before in zip(network.LAYERS, widths, strict=False)
        )
        self.norms = nn.ModuleList(nn.BatchNorm2d(channels, momentum=0.03) for channels in widths[1:])
        self.head = nn.Conv2d(widths[-1], outputs, 1)
        nn.init.zeros_(self.head.weight)

    def forward(self, x):
        x = x.contiguous(memory_format=torch.channels_last)
        for (taps, stride, channels), filters, norm in zip(network.LAYERS, self.filters, self.norms, strict=True):
            y = functional.conv2d(x, filters.view(channels, taps, taps, -1).permute(0, 3, 1, 2), None, stride, 1)
            y = norm(y).relu_()
            x = y + x if stride == 1 else y
        with torch.autocast("cpu", enabled=False):
            return self.head(x.float())

    @torch.no_grad()
    def adopt(self, arrays, x):
        """The reverse of `exported`. Each normalisation is set to undo itself on the inputs `x`."""
        arrays = {key: torch.from_numpy(array) for key, array in arrays.items()}
        for number, (taps, stride, channels) in enumerate(network.LAYERS):
            filters, bias, norm = arrays[f"filters{number}"], arrays[f"bias{number}"], self.norms[number]
            y = functional.conv2d(x, filters.view(channels, taps, taps, -1).permute(0, 3, 1, 2), bias, stride, 1)
            self.filters[number].copy_(START_NORM * functional.normalize(filters))
            norm.weight.copy_(y.std(dim=(0, 2, 3)))
            norm.bias.copy_(y.mean(dim=(0, 2, 3)))
            x = y.relu() + x if stride == 1 else y.relu()
        self.head.weight.copy_(arrays["head"][:, :, None, None])
        self.head.bias.copy_(arrays["head_bias"])

    def exported(self):
        """The arrays that `network.run` takes, with each normalisation folded into its filters."""
        arrays = {"head": self.head.weight[:, :, 0, 0], "head_bias": self.head.bias}
        for number, (filters, norm) in enumerate(zip(self.filters, self.norms, strict=True)):
            gain = norm.weight / (norm.running_var + norm.eps).sqrt()
            arrays |= {
                f"filters{number}": filters * gain[:, None],
                f"bias{number}": norm.bias - norm.running_mean * gain,
            }
        return {key: np.float16(array.detach().numpy()) for key, array in arrays.items()}


def _orthogonal(matrix):
    """About the nearest orthogonal matrix, by Newton-Schulz steps, as the Muon optimiser takes them."""
    x = matrix / (matrix.norm() + 1e-9)
    for _ in range(5):
        square = x @ x.T
        x = 3.4445 * x + (2.0315 * square @ square - 4.775 * square) @ x
    return x


def turned(planes, turn):
    """One of the eight ways to lay planes down: bit 0 flips the rows, bit 1 the columns, and bit 2 transposes."""
    planes = planes[..., :: -1 if turn & 1 else 1, :: -1 if turn & 2 else 1]
    return planes.swapaxes(-1, -2) if turn & 4 else planes


def train(name, model, batch, loss, steps, threads):
    """Train on `batch(generator)`, a pair of inputs and labels, and write the package's weights of that name.

    It goes on from a checkpoint, or else from those weights as they stand, or else from chance.
    """
    torch.set_num_threads(threads)
    torch.set_flush_denormal(True)
    path, momenta = WORK / f"{name}.pt", [torch.zeros_like(filters) for filters in model.filters]
    others = torch.optim.Adam([*model.norms.parameters(), *model.head.parameters()], betas=(0.9, 0.98))
    first, losses = 0, []
    if path.exists():
        first, weights, momenta, state = torch.load(path)
        model.load_state_dict(weights)
        others.load_state_dict(state)
    elif (network.WEIGHTS / f"{name}.npz").exists():
        sample = np.concatenate([batch(np.random.default_rng([0, n]))[0] for n in range(8)])
        model.adopt(network.load(name), torch.from_numpy(np.float32(sample)))
    for step in range(first + 1, steps + 1):
        rate = min(step / 100, 1, 1.2 * (1 - step / steps) + 0.005)
        inputs, labels = (torch.from_numpy(np.float32(each)) for each in batch(np.random.default_rng(step)))
        with torch.autocast("cpu", enabled=torch.cpu._is_avx512_bf16_supported()):
            outputs = model(inputs)
        parts = loss(outputs, labels)
        model.zero_grad()
        parts.sum().backward()
        others.param_groups[0]["lr"] = rate * OTHER_RATE
        others.step()
        with torch.no_grad():
            for filters, momentum in zip(model.filters, momenta, strict=True):
                momentum.mul_(0.9).add_(filters.grad)
                filters -= rate * FILTER_RATE * (_orthogonal(filters.grad + 0.9 * momentum) + DECAY * filters)
        losses.append(parts.detach().numpy())
        if step % CHECKPOINT == 0 or step == steps:
            print(
                f"{name}, step {step} of {steps}: losses {np.mean(losses[-CHECKPOINT:], axis=0).round(3)}", flush=True
            )
            with atomic.staged(path) as staged:
                torch.save((step, model.state_dict(), momenta, others.state_dict()), staged)
            with atomic.staged(network.WEIGHTS / f"{name}.npz") as staged, staged.open("wb") as file:
                np.savez_compressed(file, **model.exported())
