# Quantiles and probabilities of the families BCCG, BCT and BCPE by R's gamlss.dist, at parameters
# of our own, stored for the tests to compare with.
# From the repository's root, with gamlss.dist and jsonlite installed:
#
#     Rscript tests/reference/gamlss.R

suppressMessages(library(gamlss.dist))

# Powers of both signs and zero. In the last two rows the truncation is large.
parameters <- data.frame(
  mu = c(16, 110, 3.4, 0.8, 25, 40),
  sigma = c(0.09, 0.04, 0.14, 0.3, 0.45, 0.4),
  nu = c(-1.4, 1, 0, 0.3, 1.5, -1.2)
)
tau <- list(BCT = c(5, 40, 2.5, 12, 4, 8), BCPE = c(1.4, 2, 3.5, 0.9, 1.7, 2.6))
z <- c(-3.5, -2, -0.4, 0, 1, 3, 4)
spreads <- c(-2.2, -0.7, 0.3, 1.5, 2.8)

numbers_of <- function(family) {
  table <- parameters
  table$tau <- tau[[family]]
  at <- function(prefix, x) do.call(paste0(prefix, family), c(list(x), table))
  y <- sapply(spreads, function(k) table$mu * exp(k * table$sigma))
  list(
    table = table,
    quantiles = sapply(z, function(score) at("q", rep(pnorm(score), nrow(table)))),
    y = y,
    probabilities = apply(y, 2, function(column) at("p", column))
  )
}

families <- sapply(c("BCCG", "BCT", "BCPE"), numbers_of, simplify = FALSE)
result <- c(list(version = as.character(packageVersion("gamlss.dist")), z = z), families)
jsonlite::write_json(result, "tests/reference/gamlss.json", digits = NA, auto_unbox = TRUE)
