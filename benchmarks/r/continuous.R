# Fits spict to each series of a table (stock, year, catch, cpue), and writes a row for each.
# Usage: Rscript continuous.R series.csv fits.csv priors|none
suppressMessages(library(spict))
arguments <- commandArgs(trailingOnly = TRUE)
series <- read.csv(arguments[1])

input_of <- function(rows) {
  seen <- !is.na(rows$cpue)
  input <- list(timeC = rows$year, obsC = rows$catch,
                timeI = rows$year[seen] + 0.5, obsI = rows$cpue[seen])
  input$ini$logn <- log(2)
  input$phases$logn <- -1
  input$stabilise <- 0
  input$msytype <- "d"
  off <- c(0, 0, 0)
  input$priors <- list(logn = off, logalpha = off, logbeta = off)
  if (arguments[3] == "priors") {
    input$priors$logr <- c(log(0.4), 0.5, 1)
    input$priors$logsdb <- c(log(0.15), 0.5, 1)
    input$priors$logsdc <- c(log(0.1), 0.5, 1)
    input$priors$logsdi <- c(log(0.25), 0.7, 1)
    input$priors$logbkfrac <- c(log(0.5), 0.5, 1)
  }
  input
}

row_of <- function(stock) {
  input <- input_of(series[series$stock == stock, ])
  seconds <- system.time(fit <- try(suppressWarnings(fit.spict(input, verbose = FALSE)), TRUE))
  row <- data.frame(stock = stock, seconds = seconds[["user.self"]], converged = FALSE,
                    objective = NA, r = NA, K = NA)
  if (!inherits(fit, "try-error")) {
    estimate <- exp(fit$opt$par)
    row$converged <- fit$opt$convergence == 0
    row$objective <- fit$opt$objective
    row$K <- estimate[["logK"]]
    row$r <- 4 * estimate[["logm"]] / row$K
  }
  row
}

write.csv(do.call(rbind, lapply(unique(series$stock), row_of)), arguments[2], row.names = FALSE)
