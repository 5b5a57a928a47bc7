# Which job of .ci/job waits for which. No two build the same file, and the longest come first. make puts
# a job that is not yet ready behind all the others, so each stands well after those that it waits for.
# `test` needs only a C compiler, so it runs while the tools are installed.
JOBS = test tools sanitize-library lint accept-programs web cross-wasm32 cross accept-fits sanitize-command fuzz \
  packages drop-in sanitize-threads manual release firmware mpi

.PHONY: all $(JOBS)
all: $(JOBS)

$(JOBS):
	@env -u MAKEFLAGS -u MAKELEVEL bash .ci/job $@

$(filter-out test tools,$(JOBS)): tools
web accept-fits accept-programs manual firmware mpi: test
sanitize-command: sanitize-library
packages: web
