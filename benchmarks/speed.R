# Times one gcrq call for speed.py, and prints the wall and CPU seconds of each repeat.
#
#     Rscript speed.R DATA.csv FORMULA TAU,TAU,... N_BOOT SPARSE REPEATS SECONDS
#
# After a warm-up it runs at least REPEATS times, and until SECONDS have passed.

suppressMessages(library(quantregGrowth))

words <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(words[1], stringsAsFactors = TRUE)
model <- as.formula(words[2])
tau <- as.numeric(strsplit(words[3], ",")[[1]])
n_boot <- as.integer(words[4])
sparse <- as.logical(words[5])

time_fit <- function() {
  set.seed(1)
  capture.output(
    spent <- system.time(gcrq(model, tau = tau, data = rows, n.boot = n_boot, sparse = sparse))
  )
  c(spent[["elapsed"]], spent[["user.self"]] + spent[["sys.self"]])
}

invisible(time_fit())
times <- NULL
while (NROW(times) < as.integer(words[6]) || sum(times[, 1]) < as.numeric(words[7])) {
  times <- rbind(times, time_fit())
}
write.table(times, row.names = FALSE, col.names = FALSE)
