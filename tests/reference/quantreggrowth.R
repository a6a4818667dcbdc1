# Median fits by R's quantregGrowth on data/nhanes.csv, stored for the tests to compare with.
# From the repository's root, with quantregGrowth and jsonlite installed:
#
#     Rscript tests/reference/quantreggrowth.R
#
# Each record holds R's formula and the same model in qgrowth's spelling. The objective is the loss
# plus sum(lambda / 2 * |D b|). The first edf is that of the linear part; `terms` names the others.
# Fitted values need not be unique at the optimum, above all with tied ages; the objective is.

suppressMessages(library(quantregGrowth))

children <- read.csv("data/nhanes.csv", stringsAsFactors = TRUE)
children$year <- factor(children$age)
children$body <- as.matrix(children[c("age", "weight", "bmi")])

formulas <- c(
  one_smooth = "height ~ ps(weight, ndx=9, lambda=2)",
  tied_ages = "height ~ ps(age, ndx=9, lambda=1)",
  first_differences = "height ~ ps(weight, ndx=9, d=1, lambda=0.5)",
  second_differences = "height ~ ps(weight, ndx=20, d=2, lambda=2)",
  quadratic = "height ~ ps(weight, ndx=12, deg=2, lambda=2)",
  linear_term = "height ~ age + ps(weight, ndx=9, lambda=2)",
  factor_term = "height ~ gender + ps(age, ndx=9, lambda=2)",
  two_smooths = "height ~ gender + ps(age, ndx=9, lambda=5) + ps(weight, ndx=9, lambda=2)",
  numeric_by = "weight ~ height + ps(age, ndx=9, by=height, lambda=200)",
  factor_by = "height ~ gender + ps(age, ndx=9, by=gender, lambda=2)",
  penalised_factor = "bmi ~ ps(year, lambda=10)",
  penalised_matrix = "height ~ ps(body, lambda=500)",
  estimated_age = "height ~ ps(age, ndx=9)",
  estimated_weight = "height ~ ps(weight, ndx=9)",
  estimated_bmi = "bmi ~ ps(age, ndx=9)",
  estimated_two_smooths = "height ~ gender + ps(age, ndx=9) + ps(weight, ndx=9)",
  estimated_factor_by = "height ~ gender + ps(age, ndx=9, by=gender)"
)

respell <- function(formula) {
  formula <- sub("ps(year", "ps(C(age)", formula, fixed = TRUE)
  formula <- sub("ps(body", "ps(age, weight, bmi", formula, fixed = TRUE)
  gsub("lambda=", "lam=", formula, fixed = TRUE)
}

record <- function(name) {
  formula <- formulas[[name]]
  fit <- gcrq(as.formula(formula), tau = 0.5, data = children)
  rows <- seq_len(nrow(children))
  fitted <- drop(fit$x[rows, ] %*% fit$coefficients)
  loss <- sum(abs(children[[all.vars(as.formula(formula))[1]]] - fitted)) / 2
  # Below the data, the design holds the penalty's rows times lambda.
  penalty <- sum(abs(fit$x[-rows, ] %*% fit$coefficients)) / 2
  list(
    name = name, formula = respell(formula), r_formula = formula, tau = 0.5,
    estimated = !grepl("lambda=", formula), loss = loss, objective = loss + penalty,
    terms = I(names(fit$lambda)), lambda = I(unname(fit$lambda)), edf = I(c(fit$edf.j)),
    first_fitted = unname(fitted[1:5]), version = packageDescription("quantregGrowth")$Version
  )
}

jsonlite::write_json(
  lapply(names(formulas), record), "tests/reference/quantreggrowth.json",
  auto_unbox = TRUE, pretty = TRUE, digits = 8
)
