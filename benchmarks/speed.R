# Times gcrq for speed.py, and prints the CPU seconds of each repeat.
#
#     Rscript speed.R DATA.csv FORMULA;FORMULA;... TAU,TAU,... N_BOOT SPARSE REPEATS LEAST LONG
#
# A repeat fits every formula once. After a warm-up it runs at least REPEATS times, and until LEAST
# seconds have passed. A warm-up that takes over LONG seconds is itself the only repeat.

suppressMessages(library(quantregGrowth))

words <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(words[1], stringsAsFactors = TRUE)
models <- lapply(strsplit(words[2], ";")[[1]], as.formula, env = globalenv())
tau <- as.numeric(strsplit(words[3], ",")[[1]])
n_boot <- as.integer(words[4])
sparse <- as.logical(words[5])
repeats <- as.integer(words[6])
least_seconds <- as.numeric(words[7])
long_seconds <- as.numeric(words[8])

fit_all <- function() {
  for (model in models) {
    gcrq(model, tau = tau, data = rows, n.boot = n_boot, sparse = sparse)
  }
}

time_fits <- function() {
  set.seed(1)
  capture.output(spent <- system.time(fit_all()))
  spent[["user.self"]] + spent[["sys.self"]]
}

times <- time_fits()
if (times <= long_seconds) {
  times <- NULL
  while (length(times) < repeats || sum(times) < least_seconds) {
    times <- c(times, time_fits())
  }
}
cat(times, sep = "\n")
