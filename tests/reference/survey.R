# Writes survey.json: quantiles and their errors by R's survey package, on our own simulated survey.
#   python -c "from benchmarks.coverage import survey_rows; survey_rows(0).to_csv('rows.csv')"
#   Rscript tests/reference/survey.R rows.csv > tests/reference/survey.json
suppressMessages(library(survey))
rows <- read.csv(commandArgs(TRUE)[1])
design <- svydesign(~area, strata = ~stratum, weights = ~w, data = rows, nest = TRUE)
median <- svyquantile(~y, design, 0.5, qrule = "math")
mean <- svymean(~y, design)
cat(sprintf(
  '{"median": %.12g, "median_se": %.12g, "mean_se": %.12g, "df": %d}\n',
  coef(median), SE(median), SE(mean), degf(design)
))
