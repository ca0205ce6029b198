"""Taps and capacitors as decisions, against coordinate descent with OpenDSS in the loop."""

from bench import IEEE8500, IEEE9500, Bench, figure, header, main, row

DEVICES = "--taps --capacitors"


def ieee123(bench: Bench) -> None:
    feeder = bench.shared / "feeders/ieee123/123Bus/IEEE123Switches.dss"
    options = f"--no-switching {DEVICES} --v-min 0.95 --v-max 1.05 --max-loading 1000"
    losses, energy = (bench.study("optimize", feeder, f"{options} --objective {name}") for name in ("loss", "energy"))
    header("IEEE 123, kW", "As is", "Plan", "Seconds")
    for name, found, value in (("loss", losses, losses.loss), ("source", energy, energy.bought)):
        row(name, f"{figure(found.summary, f'baseline_{name}'):.2f}", f"{value:.2f}", f"{found.run.seconds:.1f}")


def violations(bench: Bench) -> None:
    """Customer-hours outside 0.95-1.05 pu."""
    feeders = {"IEEE 8500": bench.shared / IEEE8500, "IEEE 9500": bench.shared / IEEE9500}
    feeders |= {known["name"]: master for master, known in bench.cemig() if int(known["regulators"])}
    header("Feeder", "As is", "Switching alone", "With both flags", "Seconds", "x default", "Descent")
    for name, feeder in feeders.items():
        keep = "--keep-loops " * (name == "LFAD204")
        default = bench.study("daily", feeder, keep, judge=False)
        if not (as_is := default.summary["baseline_customer_hours_outside"]):
            row(name, 0, "", "", "", "", "")
            continue
        alone = bench.study("daily", feeder, f"{keep}--objective violations", judge=False)
        both = bench.study("daily", feeder, f"{keep}--objective violations {DEVICES}")
        plain, time = bench.baseline("descent", feeder, 24)
        hours = (f"{value:.0f}" for value in (as_is, *(f.summary["customer_hours_outside"] for f in (alone, both))))
        times = f"{both.run.seconds:.1f}", f"{both.run.seconds / default.run.seconds:.1f}"
        row(name, *hours, *times, f"{plain['as_is']:.0f} to {plain['outside']:.0f} in {time}")


if __name__ == "__main__":
    main(__doc__, ieee123, violations)
