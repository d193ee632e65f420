"""The report's plots. Each draws a result on `ax`, or on a new pyplot figure, and returns it."""

from pp_dopf.report.feeder_plot import feeder_map
from pp_dopf.report.inverter_plots import information, setpoints
from pp_dopf.report.power_plots import head_power, losses
from pp_dopf.report.voltage_plots import phase_voltages, voltage_band, voltage_duration

__all__ = [
    "feeder_map",
    "head_power",
    "information",
    "losses",
    "phase_voltages",
    "setpoints",
    "voltage_band",
    "voltage_duration",
]
