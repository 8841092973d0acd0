"""`simulate`."""

from typing import Annotated

from typer import Option

from sdrcoop.cli import gain_flags
from sdrcoop.cli.jobs import ExperimentFile, Out, Resume


def simulate(
    gains: gain_flags.File,
    experiment: ExperimentFile,
    out: Out,
    workers: Annotated[int | None, Option(metavar="N", help="By default, one for each core.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Use this Dask cluster.")] = None,
    resume: Resume = False,
    units: gain_flags.Units = None,
    noise_dbm: gain_flags.NoiseDbm = None,
    channel: gain_flags.Channel = None,
    frequency_hz: gain_flags.FrequencyHz = None,
    path_loss_exponent: gain_flags.PathLossExponent = 2.0,
    snr_at_1m_db: gain_flags.SnrAt1mDb = 0.0,
    tx_power_dbm: gain_flags.TxPowerDbm = None,
    columns: gain_flags.Columns = None,
    missing: gain_flags.Missing = None,
    table: gain_flags.Table = None,
) -> None:
    """Run an experiment at symbol level, on the paper's ideal channel."""
    from sdrcoop import api
    from sdrcoop.cli import progress, terminal
    from sdrcoop.routing import read_gains

    network = read_gains(gains, gain_flags.file_options(locals()))
    with progress.Bars() as bars:
        result = api.simulate(
            network, experiment, out, workers=workers, scheduler=scheduler, resume=resume, observer=bars
        )
    terminal.show_run(result)
