# Spline quantile regression of data/engel.csv and the quantile Fourier transform of
# data/sunspots.csv by R's qfa, stored for the tests to compare with.
# From the repository's root, with qfa and jsonlite installed:
#
#     Rscript tests/reference/qfa.R

suppressMessages(library(qfa))

engel <- read.csv("data/engel.csv")
design <- cbind(1, (engel$income - mean(engel$income)) / 1000)

engel_fit <- function(tau, spar, weighted) {
  fit <- sqr.fit(design, engel$foodexp, tau, spar = spar, weighted = weighted)
  list(
    tau = tau, spar = spar, weighted = weighted, params = fit$coefficients,
    aic = fit$crit[1], bic = fit$crit[2]
  )
}

# A small wave breaks the ties between years, so that each regression has one solution.
series <- read.csv("data/sunspots.csv")$sunspots[1:23] + sin((1:23)^2)
tau <- c(0.17, 0.31, 0.47, 0.62, 0.79)
parts <- function(transform) list(real = Re(transform), imaginary = Im(transform))

jsonlite::write_json(
  list(
    version = packageDescription("qfa")$Version,
    engel = list(
      engel_fit(seq(0.05, 0.95, 0.025), 0.5, FALSE),
      engel_fit(seq(0.05, 0.95, 0.025), 0, TRUE),
      engel_fit(seq(0.02, 0.98, 0.01), 0.5, FALSE)
    ),
    series = series, tau = tau, qdft = parts(qdft(series, tau)),
    sqdft = parts(sqdft.fit(series[1:22], tau, spar = 0.6)$qdft)
  ),
  "tests/reference/qfa.json", auto_unbox = TRUE, digits = 8
)
