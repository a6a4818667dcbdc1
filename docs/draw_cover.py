"""Draw the chart that opens the README and the manual."""

from pathlib import Path

import qgrowth as qg

fit = qg.gcrq(
    "height ~ gender + ps(age, by=gender, monotone=True)",
    tau="who",
    borrow=True,
    data=qg.datasets.load_nhanes(),
)
girls, boys = fit.plot("age")
for panel, title in (girls, "Girls"), (boys, "Boys"):
    panel.set(title=title, xlabel="Age (completed years)", ylabel="Height (cm)")
girls.figure.set_size_inches(10, 3.6)
girls.figure.savefig(Path(__file__).with_name("cover.png"), dpi=120)
