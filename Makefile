CFLAGS = -O2
WARNINGS = -std=c99 -Wall -Wextra -pedantic -Wconversion -Wshadow -Wvla
TUNE = -DUSP_TUNE_A=0.5F -DUSP_TUNE_B=4 -DUSP_TUNE_C=0.7 -DUSP_TUNE_D=0.1
CLI = $(patsubst examples/cli/%.c,build/cli/%.o,$(wildcard examples/cli/*.c))
build/usp: $(CLI)
	$(CC) $(CFLAGS) -o $@ $^ -lm -pthread
build/cli/library.o: usp.h
build/cli/%.o: examples/cli/%.c $(wildcard examples/cli/*.h src/api/*.h) | usp.h
	@mkdir -p $(@D)
	$(CC) $(WARNINGS) $(CFLAGS) $(TUNE) -c -o $@ $<
usp.h: $(wildcard src/*.h src/*/*.h src/*/*/*.h)
	awk -f src/amalgamate.awk src/usp.in.h > $@
