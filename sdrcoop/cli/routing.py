"""`route` and `paper`."""

import json
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from sdrcoop.cli import gain_flags


def route(
    gains: gain_flags.File,
    source: Annotated[str, Option(metavar="NODE", help="The node that has the message.")],
    destination: Annotated[str, Option(metavar="NODE", help="The node that wants it.")],
    algorithm: Annotated[str, Option(metavar="nnsa|nna|mspa|brute", help="The router.")] = "nnsa",
    strategy: Annotated[
        str, Option(metavar="df|mh|sh", help="Decode-and-forward, multi-hop or single-hop.")
    ] = "df",
    codewords: Annotated[
        str, Option(metavar="independent|correlated", help="Correlated ones get optimal power splits.")
    ] = "independent",
    duplex: Annotated[
        str, Option(metavar="full|half", help="In half duplex, the senders take turns.")
    ] = "full",
    window: Annotated[int | None, Option(help="Local DF: combine only this many senders.")] = None,
    prune_db: Annotated[
        float | None, Option(help="Use the fewest relays that lose at most this much; 0 loses nothing.")
    ] = None,
    max_nodes: Annotated[int | None, Option(help="The longest route, its ends included.")] = None,
    exclude: Annotated[
        list[str] | None, Option(metavar="NODE", help="A node that may not relay. Repeat for more.")
    ] = None,
    bits_per_symbol: Annotated[
        float | None, Option(help="Seek the lowest power that carries this, and not the highest rate.")
    ] = None,
    time_limit_s: Annotated[float, Option(help="Then the best route so far is given, as not proven.")] = 30.0,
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
    save_gains: Annotated[
        Path | None, Option(metavar="FILE", help="Write the SNRs that were read, as tx,rx,snr_db.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Find the best route in a gain file, and the rate that it supports."""
    from sdrcoop.routing import RouteOptions, find_route, summary
    from sdrcoop.routing.gainfiles import read_and_describe
    from sdrcoop.routing.gainfiles.writer import write_gains

    options = RouteOptions(
        algorithm=gain_flags.choice(algorithm),
        strategy=gain_flags.choice(strategy),
        codewords=gain_flags.choice(codewords),
        window=window,
        prune_db=prune_db,
        max_nodes=max_nodes,
        exclude=tuple(exclude or ()),
        time_limit_s=time_limit_s,
        bits_per_symbol=bits_per_symbol,
        duplex=gain_flags.choice(duplex),
    )
    network, account = read_and_describe(gains, gain_flags.file_options(locals()))
    result = find_route(network, source, destination, options)
    if save_gains is not None:
        write_gains(network, save_gains)
    if as_json:
        record = summary.as_record(network, result, options) | {"file": account.as_record()}
        print(json.dumps(record, allow_nan=False))
    else:
        print(summary.as_text(network, result, options))
        print(f"\nRead {account.as_text()}.")


def paper(
    out: Annotated[Path | None, Option(metavar="DIR", help="Write the figure and its data here.")] = None,
    networks: Annotated[int, Option(help="Random networks behind each statistic.")] = 10_000,
    seed: Annotated[int, Option(help="For the random networks.")] = 1,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an earlier figure in DIR.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Reproduce Ong and Motani's paper, and show each value beside theirs."""
    from sdrcoop.paper import check_folder, reproduce, save_figure

    if out is not None:
        check_folder(out, overwrite)
    reproduction = reproduce(networks, seed, progress=lambda step: print(step, file=sys.stderr))
    print(json.dumps(reproduction.as_record()) if as_json else reproduction.as_text())
    if out is None:
        print("Add --out DIR to draw the figure of DF's gain over MH and SH.", file=sys.stderr)
    else:
        print("Wrote", *save_figure(reproduction.lines, out, overwrite), file=sys.stderr)
