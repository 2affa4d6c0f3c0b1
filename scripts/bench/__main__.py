import argparse
import itertools
import platform
import re
from dataclasses import asdict
from pathlib import Path

import pandas as pd
import torch
from matplotlib.figure import Figure

from ens.harness.process import prepare_process
from ens.models.hardware import choose_dtype
from ens.models.settings import ModelConfig
from ens.report.document import Document
from ens.report.plots import Plot
from ens.report.tables import Table, to_terminal
from ens.store.shelves import software_versions
from scripts.bench import generation, watermarking


def _hardware(device: torch.device) -> str:
    if device.type == "cuda":
        return torch.cuda.get_device_name(device)
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    kind = torch.backends.cpu.get_cpu_capability()
    return f"{name[1] if name else platform.machine()} ({kind}), {torch.get_num_threads()} threads, no GPU"


def _draw(figure: Figure, frame: pd.DataFrame) -> None:
    axes, places = figure.subplots(), range(len(frame))
    axes.barh(places, frame["ratio"], color=["#D55E00" if x == "missed" else "#56B4E9" for x in frame["outcome"]])
    axes.plot(frame["at_most"].astype(float), places, "k<", label="target: at most")
    axes.plot(frame["at_least"].astype(float), places, "k>", label="target: at least")
    names = (
        frame["work"]
        + ": "
        + frame["subject"]
        + " / "
        + frame["against"]
        + frame["outcome"].map({"missed": " (missed)"}).fillna("")
    )
    axes.set_yticks(places, names, fontsize=7)
    axes.set(xscale="log", xlabel="ratio", ylim=(len(frame) - 0.4, -0.6))
    axes.xaxis.set_major_formatter("{x:g}")
    figure.legend(loc="outside lower center", ncols=2)


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="make bench ARGS=", description="Measure ENS beside its peers.")
    parser.add_argument("--out", type=Path, default=Path("results/bench"))
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--tokens", type=int, default=500, help="of each generated text")
    parser.add_argument("--no-generation", action="store_true", help="leave out what needs the model")
    arguments = parser.parse_args()
    prepare_process()
    device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
    parts = [watermarking.steps(device, arguments.rounds), watermarking.detection(device, arguments.rounds)]
    if not arguments.no_generation:
        tokens = arguments.tokens
        parts += [
            generation.overhead(tokens, 2 * arguments.rounds),
            generation.against_generate(tokens),
            generation.scaling(),
        ]
    records, rows = [], []
    for c in itertools.chain(*parts):
        print(f"{c.work}: {c.subject} / {c.against} = {_number(c.ratio)} {c.outcome}", flush=True)
        records.append({**asdict(c), "ratio": c.ratio, "outcome": c.outcome})
        sides = [c.subject, f"{_number(c.value)} {c.unit}", c.against, f"{_number(c.reference)} {c.unit}"]
        rows.append([c.work, *sides, _number(c.ratio), c.target, c.outcome])
    software = ", ".join(f"{name} {version}" for name, version in software_versions().items())
    setting = f"{_hardware(device)}; {ModelConfig().label} in {choose_dtype(ModelConfig())}; {software}."
    table = Table(
        "Speed", ["work", "subject", "median", "against", "median", "ratio", "target", "outcome"], rows, [setting]
    )
    frame = pd.DataFrame(records)
    Document("bench", frame, [table], [Plot("bench", setting, frame, _draw, (10, 8))]).write(arguments.out)
    print(f"\n{to_terminal(table)}\n\nWritten to {arguments.out}")


main()
