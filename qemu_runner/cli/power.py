"""atomcheck power"""

import argparse
from dataclasses import replace

from cross.errors import BadInput
from cross.instructions.planted import FAULTS
from model.isa import ISAS
from qemu_runner.campaign.workers import local_workers
from qemu_runner.cli.options import add_jobs, add_selection, bounded, settings_from
from qemu_runner.statuses import CONFORMS, COULD_NOT_TEST, FINDINGS
from qemu_runner.suites.instructions.power import catch


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selection(parser)
    add_jobs(parser)
    meaning = "try this many, from --seed on (default: 5, from 1)"
    parser.add_argument("--seeds", type=bounded(int, 1, 1000), default=5, metavar="N", help=meaning)
    parser.set_defaults(seed=1)


def main(arguments: argparse.Namespace) -> int:
    selected = settings_from(arguments)
    names = [
        name for name, fault in FAULTS.items() if ISAS[fault.isa].arch in selected.arches and selected.selects(name)
    ]
    if not names:
        raise BadInput("no planted fault matches. Try a shorter -k.")
    # -k chooses among the faults. The search itself is told nothing.
    seeds = [replace(selected, keywords=(), seed=selected.seed + n) for n in range(arguments.seeds)]
    width, tried, caught = max(map(len, names)), 0, 0
    print(f"{'planted fault':<{width}}  programs needed on seeds {seeds[0].seed} to {seeds[-1].seed}")
    with local_workers(arguments.jobs) as workers:
        futures = {name: [workers.submit(catch, seed, name) for seed in seeds] for name in names}
        for name in names:
            catches = [future.result() for future in futures[name]]
            counts = "".join(f"{each.programs or 'MISSED':>7}" for each in catches)
            print(f"{name:<{width}}{f'  skipped: {catches[0].skipped}' if catches[0].skipped else counts}", flush=True)
            tried += not catches[0].skipped
            caught += all(each.programs for each in catches)
    print(f"Score: {caught} of {tried} caught on every seed; {len(names) - tried} skipped.")
    return FINDINGS if caught < tried else CONFORMS if tried else COULD_NOT_TEST
