"""pp-dopf check."""

import typer

from pp_dopf.cli.options import Network, NetworkOptions
from pp_dopf.cli.terminal import Status
from pp_dopf.errors import listing


def check(network: Network, reading: NetworkOptions) -> None:
    """Show what is read, and compare it with the simulator.

    Exits with 3 if a voltage differs from pandapower's or OpenDSS's by more than 0.0001 pu, or a
    power flow does not converge.
    """
    from pp_dopf.cli.inputs import read_feeder
    from pp_dopf.evaluation.check import differences_from_simulator

    feeder = read_feeder(network, reading)
    print(feeder)
    if not feeder.notes:
        print("Nothing was approximated or left out.")
    print(
        f"Inverters: {listing(feeder.inverter_names) or 'none; --pv-share adds some to a design'}."
    )
    print()
    differences = differences_from_simulator(feeder)
    for each in differences:
        print(f"{each.case}, {each.finding}.")
    if any(each.material for each in differences):
        print("The model is NOT confirmed. Look for the cause in the notes above, and in the load.")
        raise typer.Exit(Status.ATTENTION)
    print("The model agrees with the simulator.")
