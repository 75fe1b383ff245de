# Usage: Rscript compare.R herring.csv stocks.csv, in a folder that holds bevholt.cpp.
# Writes times.csv and fits.csv. Both tools are used as scripts use them, from given starts.
files <- commandArgs(trailingOnly = TRUE)

by_nls <- function(d, a, b) {
  fit <- nls(log(rec) ~ log(a * ssb / (1 + b * ssb)), d, start = list(a = a, b = b))
  summary(fit)
  if (any(coef(fit) < 0)) NA else as.numeric(logLik(fit)) - sum(log(d$rec))
}
by_tmb <- function(d, a, b) {
  model <- TMB::MakeADFun(list(ssb = d$ssb, rec = d$rec), list(theta = log(c(a, b, 0.5))),
                          DLL = "bevholt", silent = TRUE)
  fit <- nlminb(model$par, model$fn, model$gr)
  try(solve(model$he(fit$par)), silent = TRUE)
  -fit$objective - sum(log(d$rec))
}

tools <- list(nls = by_nls)
if (requireNamespace("TMB", quietly = TRUE)) {
  TMB::compile("bevholt.cpp")
  dyn.load(TMB::dynlib("bevholt"))
  tools$TMB <- by_tmb
}

stocks <- read.csv(files[2])
fits <- sapply(tools, function(tool) {
  sapply(split(stocks, stocks$stock), function(d) {
    tryCatch(suppressWarnings(tool(d, d$a[1], d$b[1])), error = function(e) NA)
  })
})
write.csv(as.data.frame(fits), "fits.csv")

# Last, so that smsr is timed straight afterwards.
herring <- read.csv(files[1])
seconds <- sapply(tools, function(tool) {
  median(replicate(7, system.time(for (i in 1:100) tool(herring, 130, 0.02))[["elapsed"]])) / 100
})
write.csv(data.frame(tool = names(tools), seconds), "times.csv", row.names = FALSE)
