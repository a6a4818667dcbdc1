"""Build a height reference from 2,830 US children, use it, and fit an additive model.

The script prints its results, and draws both models in chart.png.
"""

import matplotlib.pyplot as plt

import qgrowth as qg

# Height is in centimetres, weight in kilograms, and age in completed years from 2 to 19.
children = qg.datasets.load_nhanes()

# A reference. Each sex has curves of its own shape, and no curve may fall with age.
reference = qg.gcrq(
    "height ~ gender + ps(age, by=gender, monotone=True)",
    data=children,
    tau="who",
    borrow=True,
)
print("Centiles of height for age (cm)")
print(reference.chart({"age": [2, 6, 10, 14, 18]}, labels=True).round(1))
print(f"\nObjections from check(): {len(reference.check())}")

girl = {"gender": "Female", "age": 10, "height": 135}
score = reference.centiles(girl).iloc[0]
print(f"A girl of 10 and 135 cm is on centile {score['centile']:.1f}, with z = {score['z']:.2f}.")

# An additive model. It gives age and weight the same effects in both sexes, and weight the same
# effect at every age. That is fair in the years of primary school, but not through puberty.
pupils = children.query("6 <= age <= 11")
additive = qg.gcrq(
    "height ~ gender + ps(age) + ps(weight, monotone=True)",
    data=pupils,
    tau=[0.1, 0.25, 0.5, 0.75, 0.9],
    n_boot=200,
    seed=1,
)
print("\nHeight for age and weight, in children of 6 to 11\n")
print(additive.summary())

bands = additive.bootstrap_bands({"gender": "Female", "age": 8, "weight": 28})
print("\nCentiles of height (cm) for a girl of 8 who weighs 28 kg, with 95% confidence bands")
print(bands.round(2).to_string(index=False))

# The picture has the reference above, and the two smooth terms of the additive model below.
figure = plt.figure(figsize=(10, 8.5), layout="constrained")
upper, lower = figure.subfigures(2, 1, height_ratios=[3, 2])

upper.suptitle("Height for age, NHANES 2017-2018")
girls, boys = reference.plot(ax=upper.subplots(1, 2, sharey=True))
girls.set(title="Girls", xlabel="Age (completed years)", ylabel="Height (cm)")
boys.set(title="Boys", xlabel="Age (completed years)", ylabel="")

lower.suptitle("Effects on median height at ages 6 to 11, with 95% confidence bands")
age, weight = additive.plot_terms(["ps(age)", "ps(weight)"], ax=lower.subplots(1, 2))
age.set(title="", xlabel="Age (completed years)", ylabel="Effect on height (cm)")
weight.set(title="", xlabel="Weight (kg)", ylabel="Effect on height (cm)")

figure.savefig("chart.png", dpi=150)
print("\nWrote chart.png")
