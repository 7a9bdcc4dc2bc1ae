"""What was read from a register, in the few sentences with which the output opens."""

from collections.abc import Sequence
from pathlib import PureWindowsPath

import numpy as np

from ....formulations.core.phrases import counted, listed
from ....formulations.fleet.assets import Assets
from .rows import Register


def summarise(
    register: Register, assets: Assets, time_unit: str, dated_by: Sequence[str], unused: Sequence[str], no_price: int
) -> tuple[str, ...]:
    """Return the sentences. `dated_by` and `unused` are columns, and `no_price` counts the prices read as unknown."""
    table, machines = register.table, int(assets.counts.sum())
    left_out = [f"{count:,} {reason}" for reason, count in register.left_out.items()]
    total = len(table) + sum(register.left_out.values())
    rows = f"Read {counted(total, 'row')} of {PureWindowsPath(register.options.table).name}"
    rows += f" and kept {len(table):,}" * bool(left_out) + f", with {machines:,} machines" * (machines != len(table))
    sentences = [f"{rows}." + f" Left out: {'; '.join(left_out)}." * bool(left_out)]
    if assets.class_names:
        sizes = np.bincount(assets.class_numbers, assets.counts, len(assets.class_names)).astype(int).tolist()
        classes = (f"{name or 'none'} ({size:,})" for name, size in zip(assets.class_names, sizes, strict=True))
        sentences.append(f"Classes: {listed(classes)}.")
    youngest, oldest = int(assets.ages.min()), int(assets.ages.max())
    source = f", from {listed(map(table.header, dated_by), 'or else')}" * bool(dated_by)
    sentences.append(f"Ages in {time_unit}: {youngest}{f' to {oldest}' * (oldest > youngest)}{source}.")
    joining = [batch for batch in assets.batches if batch.first_period]
    if later := sum(int(assets.counts[batch.rows].sum()) for batch in joining):
        bought = sum(int(assets.counts[batch.rows].sum()) for batch in joining if batch.machines.is_bought_on_joining)
        sentences.append(f"Machines that join later: {later:,}, of which the plan pays for {bought or 'none'}.")
    if no_price:
        sentences.append(f"Prices of 0 that were read as unknown: {no_price:,}.")
    if unused:
        sentences.append(f"Columns that the case does not use: {listed(map(table.header, unused))}.")
    return tuple(sentences)
