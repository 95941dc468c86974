#!/usr/bin/env python3
"""Train a small convolutional network on the CPU, and write DIR/final.pt for `decode --network`.

hybrid: frame by frame, on the pdfs of the alignment directory TARGETS.
ctc: on the phone sequences in the text file TARGETS. It also writes DIR/tokens.txt.
"""

import argparse
import random
import time
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import torch
from lhotse import CutSet
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils.rnn import pad_sequence

import kjuicer

STEP = 3  # Training computes every third frame.
BATCH_UTTERANCES = 8
LEARNING_RATE = 4e-3
WEIGHT_DECAY = 0.1
SPEAKER_NOISE = 0.08


class Network(nn.Module):
    """[batch, frames, dim] features to log-posteriors, one for every `step` frames.

    Above the first layer, it looks only at frames a multiple of STEP away. So the same weights
    serve a `step` of 1 and of STEP.
    """

    def __init__(self, deviations: Tensor, outputs: int, width: int = 192) -> None:
        super().__init__()
        self.step, self.spacing = STEP, STEP
        self.register_buffer("deviations", deviations)
        self.first = nn.Conv1d(len(deviations), width, 7, padding=3)
        self.layers = nn.ModuleList(Layer(width, reach) for reach in (1, 1, 2, 2, 3))
        self.last = nn.Sequential(nn.BatchNorm1d(width), nn.Conv1d(width, outputs, 1))

    def forward(self, features: Tensor) -> Tensor:
        hidden = self.first((features / self.deviations).transpose(1, 2))[:, :, :: self.step].relu()
        for layer in self.layers:
            hidden = layer(hidden, self.spacing // self.step)
        return self.last(hidden).transpose(1, 2).log_softmax(dim=2)


class Layer(nn.Module):
    def __init__(self, width: int, reach: int) -> None:
        super().__init__()
        self.reach = reach
        self.norm, self.taps = nn.BatchNorm1d(width), nn.Conv1d(width, width, 3)

    def forward(self, hidden: Tensor, spacing: int) -> Tensor:
        gap, taps = self.reach * spacing, self.taps
        change = functional.conv1d(self.norm(hidden), taps.weight, taps.bias, 1, gap, gap)
        return hidden + change.relu()


class PhoneDataset:
    """Like `kjuicer.PdfDataset`, with each cut's phones as the targets."""

    def __init__(self, path: Path) -> None:
        rows = [line.split() for line in path.read_text().splitlines()]
        self.tokens = ["<blk>", *sorted({phone for row in rows for phone in row[1:]})]
        self._targets = {row[0]: [self.tokens.index(phone) for phone in row[1:]] for row in rows}

    def usable(self, cuts: CutSet) -> CutSet:
        return CutSet.from_cuts(cut for cut in cuts if self._targets.get(cut.id))

    def __getitem__(self, cuts: list) -> dict:
        inputs = [torch.tensor(cut.load_features()) for cut in cuts]
        return {
            "inputs": pad_sequence(inputs, batch_first=True),
            "lengths": torch.tensor([len(features) for features in inputs]),
            "targets": [torch.tensor(self._targets[cut.id]) for cut in cuts],
        }


def load_batches(dataset: "kjuicer.PdfDataset | PhoneDataset", cuts: CutSet) -> list[dict]:
    """Batches of about one length, less each speaker's mean, as cmvn_opts asks of the decoder."""
    cuts = sorted(dataset.usable(cuts), key=lambda cut: cut.num_frames)
    frames = defaultdict(list)
    for cut in cuts:
        frames[cut.supervisions[0].speaker].append(cut.load_features())
    means = {speaker: np.concatenate(parts).mean(axis=0) for speaker, parts in frames.items()}
    batches = []
    for first in range(0, len(cuts), BATCH_UTTERANCES):
        members = cuts[first : first + BATCH_UTTERANCES]
        batches.append(dataset[members])
        inputs, lengths = batches[-1]["inputs"], batches[-1]["lengths"]
        for features, length, cut in zip(inputs, lengths, members, strict=True):
            features[:length] -= torch.from_numpy(means[cut.supervisions[0].speaker])
    return batches


def perturbed(features: Tensor, deviations: Tensor) -> Tensor:
    """Imitate other speakers by a random affine map of each utterance, and hide a few frames."""
    size, frames, dim = features.shape
    maps = torch.eye(dim) + SPEAKER_NOISE * torch.randn(size, dim, dim)
    shifts = 2 * SPEAKER_NOISE * torch.randn(size, 1, dim)
    hidden = functional.max_pool1d((torch.rand(size, 1, frames) < 0.015).float(), 7, 1, 3)
    return (features / deviations @ maps + shifts) * deviations * (1 - hidden.transpose(1, 2))


def frame_loss(scores: Tensor, batch: dict, offset: int) -> Tensor:
    targets = batch["targets"][:, offset::STEP]
    return functional.nll_loss(scores.flatten(0, 1), targets.flatten())


def ctc_loss(scores: Tensor, batch: dict, offset: int) -> Tensor:
    frames = (batch["lengths"] - offset + STEP - 1) // STEP
    counts = torch.tensor([len(target) for target in batch["targets"]])
    targets = torch.cat(batch["targets"])
    loss = functional.ctc_loss(
        scores.transpose(0, 1), targets, frames, counts, reduction="sum", zero_infinity=True
    )
    return loss / frames.sum()


def train(batches: list[dict], outputs: int, kind: str, epochs: int) -> Network:
    deviations = torch.cat([batch["inputs"].flatten(0, 1) for batch in batches]).std(dim=0)
    network, criterion = Network(deviations, outputs), ctc_loss if kind == "ctc" else frame_loss
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=WEIGHT_DECAY, foreach=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimizer, LEARNING_RATE, total_steps=epochs * len(batches), pct_start=0.15
    )
    for epoch in range(1, epochs + 1):
        total = 0.0
        for batch in random.sample(batches, len(batches)):
            offset = random.randrange(STEP)
            scores = network(perturbed(batch["inputs"][:, offset:], deviations))
            loss = criterion(scores, batch, offset)
            optimizer.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(network.parameters(), 2.0)
            optimizer.step()
            schedule.step()
            total += loss.item() / len(batches)
        print(f"epoch {epoch}: loss {total:.3f} a frame, {time.process_time():.0f} s", flush=True)
    return network.eval()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["hybrid", "ctc"])
    for name in ("cuts", "targets", "dir"):
        parser.add_argument(name, type=Path, metavar=name.upper())
    parser.add_argument("--epochs", type=int, default=12)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    random.seed(args.seed)
    torch.manual_seed(args.seed)
    torch.set_flush_denormal(True)

    args.dir.mkdir(parents=True, exist_ok=True)
    if args.kind == "ctc":
        dataset = PhoneDataset(args.targets)
        outputs, step = len(dataset.tokens), STEP
        lines = (f"{token} {number}\n" for number, token in enumerate(dataset.tokens))
        (args.dir / "tokens.txt").write_text("".join(lines))
    else:
        dataset = kjuicer.PdfDataset(args.targets)
        outputs, step = dataset.num_pdfs, 1  # A GMM system's HMMs need every frame.
    batches = load_batches(dataset, CutSet.from_file(args.cuts))
    network = train(batches, outputs, args.kind, args.epochs)
    network.step = step
    (args.dir / "cmvn_opts").write_text("--norm-means=true\n")
    (args.dir / "frame_subsampling_factor").write_text(f"{step}\n")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Newer torch prefers torch.export, which older lacks.
        torch.jit.script(network).save(args.dir / "final.pt.part")
    (args.dir / "final.pt.part").replace(args.dir / "final.pt")


if __name__ == "__main__":
    main()
