"""Fit a height chart to 2,830 US children, print its summary and write chart.png."""

import qgrowth as qg

fit = qg.gcrq(
    "height ~ gender + ps(age) + ps(weight, monotone=True)",
    tau=[0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97],
    data=qg.datasets.load_nhanes(),
)
print(fit.summary())

girl = {"gender": "Female", "age": 10, "weight": 35}
bands = fit.bootstrap_bands(girl, n_boot=200, seed=1)
print("\nCentiles for a girl of 10 and 35 kg, with 95% bands", bands.round(2), sep="\n")

girls, boys = fit.plot("age")
girls.figure.savefig("chart.png", dpi=150)
print("\nWrote chart.png")
