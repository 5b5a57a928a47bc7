\name{usp_report}
\alias{usp_report}
\alias{usp_save}
\alias{usp_load}
\alias{anova.usp_fit}
\alias{predict.usp_fit}
\alias{simulate.usp_model}
\title{Use a Fit}
\description{
  A fit also has methods for \code{print}, \code{summary}, \code{coef}, \code{vcov}, \code{logLik} and
  \code{nobs}, and so works with \code{AIC}, \code{BIC} and \code{confint}. \code{vcov} and \code{usp_report}
  fit the model again, unless the fit was given \code{vcov = TRUE} or \code{report = TRUE}.
}
\usage{
usp_report(object, file)
usp_save(object, file)
usp_load(file)
\method{anova}{usp_fit}(object, ..., nested = FALSE)
\method{predict}{usp_fit}(object, newdata = NULL, ...)
\method{simulate}{usp_model}(object, nsim = 1, seed = NULL,
         persons = object$data$persons, ...)
}
\arguments{
  \item{object}{A fit. \code{predict} and \code{simulate} also take a loaded model.}
  \item{file}{The HTML report; or the model, which the C library, the command, Python and JavaScript load too.}
  \item{...}{Further fits of the same data; or options of \command{usp score} and \command{usp simulate}.}
  \item{nested}{Whether each model is known to be a special case of the next larger one.}
  \item{newdata}{The persons to score; by default the fit's own.}
  \item{nsim}{How many data sets.}
  \item{seed}{That of the first; by default drawn from R's generator.}
  \item{persons}{How many each has.}
}
\value{
  \code{predict} gives a data frame with a row for each person, and \code{simulate} a data frame or a list of them.
}
