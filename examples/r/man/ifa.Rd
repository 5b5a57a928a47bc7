\name{ifa}
\alias{ifa}
\alias{lca}
\alias{sem}
\alias{usp_run}
\title{Fit a Latent Variable Model}
\description{
  \code{ifa} fits item response and factor models, \code{lca} latent classes, profiles and skills, and
  \code{sem} structural equation models. \code{usp_run} carries out any other command, such as
  \code{"link"} or \code{"recalibrate"}.
}
\usage{
ifa(data, ..., progress = interactive())
lca(data, ..., progress = interactive())
sem(data, syntax, ..., progress = interactive())
usp_run(command, ...)
}
\arguments{
  \item{data}{A data frame, a matrix, or a text file's path or bytes. An ordered factor's levels count from 1.}
  \item{syntax}{The model in lavaan's syntax, or the path of a file that has it.}
  \item{...}{The options of \command{usp --help}, with \code{_} for \code{-}. One that names a file to read also
    takes a table or a fit. One that names a file to write takes a path, or \code{TRUE} to keep its bytes in
    \code{$files}. For \code{usp_run}, those with no name are the command's models and data.}
  \item{progress}{Whether a long fit shows its iterations.}
  \item{command}{A command's name.}
}
\value{
  A list with the keys of the command's JSON. A fit has \link[=usp_report]{methods}, and refers to its data.
  A range such as \code{factors = 1:4} gives the comparison in \code{$fits}.
}
\examples{
level <- rnorm(500)
answers <- sapply(1:6, function(j) as.integer(1.5 * level + j / 3 - 1 + rlogis(500) > 0))
fit <- ifa(answers)
summary(fit)
anova(ifa(answers, model = "1pl"), fit)
}
