# make            usp.h and the command, build/usp
# make run        fit LSAT and a simulated five-factor survey
# make test       the library, the command and the examples; needs only a C compiler
# make js         the JavaScript module and the adaptive page, in build/js; needs emscripten
# make lint       formatting, static analysis and the drop-in checks
# make sanitize, starve, fuzz, firmware, web, packages, mpi, cross    further tests; .ci/tools lists their tools
# make bench, peers, own, live, findings, groups, classes, inference, scale, growth, paper, parts    measurements
# make install, dist                                PREFIX and DESTDIR are honoured

CFLAGS ?= -O2
# For the examples alone; -DUSP_NO_WIDE halves their time to compile. With LINKED=1 those that need
# no USP_DENSITY take the command's copy of the library, and compile at once.
EXAMPLE_FLAGS ?=
EXAMPLE_COPY = -DUSP_STATIC
PREFIX ?= /usr/local
# gcc takes ten seconds over the indentation of so long a file. `make lint` has clang check it.
STRICT = -std=c99 -Wall -Wextra -pedantic -Wconversion -Wshadow -Wvla -Wno-misleading-indentation
COMPILE = $(CC) $(STRICT) $(CPPFLAGS) $(CFLAGS)
VERSION := $(shell sed -n 's/.*define USP_VERSION "\(.*\)"/\1/p' src/api/base.h)
ifeq ($(shell uname -s),Darwin)
SHARED = libusp.dylib
SONAME = libusp.3.dylib
SHARE = -dynamiclib -install_name "$(PREFIX)/lib/$(SONAME)"
else
SHARED = libusp.so
SONAME = libusp.so.3
SHARE = -shared -Wl,-soname,$(SONAME)
endif

# A flag, if the toolchain can link a program with it.
if_links = $(shell printf 'int main(void){return 0;}' | \
  $(CC) $(CFLAGS) $(1) -x c - -o build/probe$$$$ -lm 2>/dev/null && rm build/probe$$$$ && echo $(1))

# Loading shared libraries takes longer than a small fit. `make LDFLAGS=` links dynamically.
LDFLAGS ?= $(call if_links,-static -pthread)

PIECES := $(filter-out src/testing/%,$(wildcard src/*.h src/*/*.h src/*/*/*.h))
TESTS := usp_test.c examples/lsat.h examples/bench/textbook.h $(wildcard src/testing/*.h src/*/*_test.c src/*/*/*_test.c)
CLI := $(wildcard examples/cli/*.c examples/cli/*/*.c)
CLI_HEADERS := $(wildcard examples/cli/*.h examples/cli/*/*.h)
CLI_OBJECTS := $(CLI:examples/%.c=build/%.o)
LIBRARY := examples/cli/library.c
EXAMPLES := $(addprefix build/,lsat survey skills mixture game frames $(addprefix models/,effects mismeasured missing process schools glmm pairwise autoregression))

.PHONY: all run test lint format sanitize sanitize-library sanitize-command sanitize-threads starve fuzz firmware js web packages mpi cross cross-command bench peers own live findings groups classes inference scale growth paper parts install dist clean
.DELETE_ON_ERROR:

all: build/usp build/mixed

usp.h: $(PIECES) src/amalgamate.awk
	awk -f src/amalgamate.awk src/usp.in.h >$@

build/usp: $(CLI_OBJECTS)
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ -lm -pthread

build/cli/%.o: examples/cli/%.c $(CLI_HEADERS) usp.h
	@mkdir -p $(@D)
	$(COMPILE) -c -o $@ $<

# With USP_STATIC the compiler skips all that an example does not call.
$(EXAMPLES): build/%: examples/%.c $(wildcard examples/*.h examples/models/*.h) usp.h
	@mkdir -p $(@D)
	$(COMPILE) $(EXAMPLE_FLAGS) $(EXAMPLE_COPY) -o $@ $< -lm

build/mixed: examples/models/mixed.c usp.h
	@mkdir -p $(@D)
	$(COMPILE) $(EXAMPLE_FLAGS) $(EXAMPLE_COPY) -o $@ $< -lm

build/adaptive: examples/adaptive/terminal.c usp.h
	@mkdir -p $(@D)
	$(COMPILE) $(EXAMPLE_FLAGS) $(EXAMPLE_COPY) -o $@ $< -lm

ifdef LINKED
LINKED_EXAMPLES = $(addprefix build/,lsat survey skills mixture game frames adaptive mpi $(addprefix models/,glmm pairwise autoregression))
$(LINKED_EXAMPLES): build/cli/library.o
$(LINKED_EXAMPLES): EXAMPLE_COPY = -DUSP_H_IMPLEMENTED build/cli/library.o
endif

build/usp_test: $(TESTS) usp.h
	@mkdir -p $(@D)
	$(COMPILE) -o $@ $< -lm

run: build/lsat build/survey
	@build/lsat && echo && build/survey

test: build/usp_test build/usp build/mixed $(EXAMPLES) build/adaptive
	@for example in $(EXAMPLES); do echo $$example; $$example >build/example.log || { cat build/example.log; exit 1; }; done
	yes 0 | build/adaptive | grep -q 'score is 1[0-9]\.'
	sh examples/cli/cli_test.sh build/usp
	build/usp_test

# ---- Further tests ----

lint: usp.h
	sh .ci/lint
	sh .ci/drop-in

format:
	clang-format -i usp_test.c $$(find src examples -type f -name '*.[ch]')

# The library poisons gaps between its arrays under gcc's define, which clang 14 lacks.
SANITIZE = clang $(STRICT) -Werror -gline-tables-only -D__SANITIZE_ADDRESS__ \
  -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all

# Optimised, these builds take minutes, and unoptimised they run for longer. So they have cold functions
# unoptimised, little inlined, and traps in place of reports.
LIGHTLY = -O1 -Dcold=optnone -mllvm -inline-threshold=40 -mllvm -inlinehint-threshold=100
QUICKLY = $(LIGHTLY) -fsanitize-trap=undefined,float-cast-overflow
export ASAN_OPTIONS ?= handle_sigill=1

build/sanitized/usp_test.o: $(TESTS) usp.h
	@mkdir -p $(@D)
	$(SANITIZE) $(QUICKLY) -c -o $@ $<

build/sanitized/usp_test: build/sanitized/usp_test.o
	$(SANITIZE) -o $@ $< -lm

# The command takes the library from the tests, with its invariants. Of the two mains the first counts.
build/sanitized/usp: $(CLI) $(CLI_HEADERS) build/sanitized/usp_test.o
	$(SANITIZE) $(QUICKLY) -Wl,--allow-multiple-definition -o $@ $(filter-out $(LIBRARY) %.h,$^) -lm -pthread

# ThreadSanitizer does not see the wide kernels' loads and stores.
build/sanitized/usp_threads: $(CLI) $(CLI_HEADERS) usp.h
	@mkdir -p $(@D)
	clang $(STRICT) $(LIGHTLY) -g -DUSP_NO_WIDE -fsanitize=thread -o $@ $(CLI) -lm -pthread

build/sanitized/candidates: examples/candidates.c usp.h
	@mkdir -p $(@D)
	clang $(STRICT) -g -O1 -DUSP_STATIC -DUSP_NO_SIMD -fsanitize=thread -o $@ $< -lm -pthread

sanitize: sanitize-library sanitize-command sanitize-threads

# Fails each allocation of the front door's test requests in turn.
starve: usp.h
	@mkdir -p build
	$(SANITIZE) $(QUICKLY) -DSTARVED_ALLOCATIONS=1000000 -o build/starve usp_test.c -lm
	build/starve out_of_memory

sanitize-library: build/sanitized/usp_test
	$< $(ONLY)

sanitize-command: build/sanitized/usp
	sh examples/cli/cli_test.sh $<

sanitize-threads: build/sanitized/usp_threads build/sanitized/candidates
	build/sanitized/candidates
	sh examples/cli/cli_test.sh $< threads

FUZZ = clang -g -DUSP_NO_SIMD -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all
FUZZ_SECONDS ?= 20
ANSWERS = a,b,c\n0,1,1\n1,0,0\n1,2,1\n0,0,0\n

build/fuzz/loader: src/model/saving_fuzz.c usp.h
	@mkdir -p $@.corpus && cp src/model/*.usp $@.corpus
	$(FUZZ) -O1 -DUSP_STATIC -o $@ $< -lm

build/fuzz/door: src/text/door_fuzz.c usp.h
	@mkdir -p $@.corpus
	printf '0@id,a,b,c\n1,0,"1",1\n2,NA,2.0,0\n3,1,yes,0\n\036\036--model=1pl --keep "id"' >$@.corpus/wide
	printf '0@A title\r\nid;item;resp\r\np;a;1,0\r\np;b;0\r\nq;a;0\r\n' >$@.corpus/long
	{ echo 0@id,a,b; seq 70 | sed 's/.*\(.\)/"p&",\1,NA/'; printf 'z,1,"\n2"\n'; } >$@.corpus/wide_in_parts
	{ echo 0@id,item,resp; seq 10 79 | sed 's/\(.\)\(.\)/p\2,i\1,\2/'; echo ,,; } >$@.corpus/long_in_parts
	{ printf 0@; seq 1000 37 2000 | sed 's/.*/& &&/; s/[4-9]\(...\)$$/.\1/' | awk '{ gsub(/[4-9]/, "1", $$2) } 1'; } >$@.corpus/fixed
	printf '0@{"id":"a\\u00e9","responses":{"a":1,"b":null},"x":[{}]}\n{"responses":{"b":true}}\n' >$@.corpus/json
	printf '0@2\n7,8\n1,0\n3\n7,9,8\n0,0,1\n' >$@.corpus/three_lines
	printf '3@u,q,ok,t\np,a,1,5/6/26 9:05 PM\np,a,0,2026-05-31T10:00+02:00\np,a,CORRECT,3 May 2026\n' >$@.corpus/dates
	printf '4@item,p,q,r\na,1,0,1\nb,0,0,1\n' >$@.corpus/transposed
	printf '6@id,a,a,age\nKEY,A,B,1\n1,AO01,1.00 / 1,1\n1,AO02,0.50 / 1,0\n2,A1,-- / 1,1\n' >$@.corpus/repeats
	printf '7@a,b,c\nA,C,0.5\nB,b,0.5\na,B,1\n\036item,key\na,A\nb,B|C\n' >$@.corpus/key
	printf '8@$(ANSWERS)\036item,f\na,1\nb,1\nc,x\n' >$@.corpus/q
	printf '9@$(ANSWERS)\036parameter,of,on,value,group,sum,total\nloading,*,F1,,x,,\nintercept,a,1,,,s,1\n' >$@.corpus/constraints
	printf ':@$(ANSWERS)\036item,a,b,c,D\na,1,0,0.1,1.7\n' >$@.corpus/anchor
	printf ';@g,x,a,b,c\nu,1,0.5,1,0\nv,NA,1.5,0,1\nv,2,2,1,1\nu,3,1,0,0\n' >$@.corpus/traits
	printf '=@$(ANSWERS)\036item,f,g\na,1,0\nb,1,0\nb,0,1\nc,0,1\n' >$@.corpus/steps
	printf '>@$(ANSWERS)\036item,type,a,d1,d2,codes\na,graded,1,0,,0|1\nb,gpcm,1,1,0,0|1|2\n' >$@.corpus/published
	printf '@@$(ANSWERS)2,4,1\n3,1,0\n\036f =~ a + l*b + c; a ~~ c(1)*a\nc | t1; l > 0; d := 2*l^2 # e' >$@.corpus/syntax
	printf 'A@a,b,c,d\np,r,0,1\np,s,1,2\nq,r,1,0\nq,s,2,1\n' >$@.corpus/facets
	for request in B C; do printf $$request'@a,b,c,d\n1,0,0,1\n2,0,1,2\n3,1,1,0\n4,1,0,1\n' >$@.corpus/$$request; done
	{ printf '>@y\n1.5\n\036'; cat src/profiles/format3.txt; } >$@.corpus/profiles
	$(FUZZ) -o $@ $< -lm

build/fuzz/formats: examples/cli/formats/samples/formats_fuzz.c $(wildcard examples/cli/formats/*.[ch]) usp.h
	@mkdir -p $@.corpus && cp $(<D)/pupils* $@.corpus
	$(FUZZ) -O1 -DMOST_BYTES=2e7 -DCHECKS_SUMS=0 -o $@ $(filter %.c,$^) -lm

fuzz: build/fuzz/loader build/fuzz/door build/fuzz/formats
	for target in $^; do \
	  $$target -max_total_time=$(FUZZ_SECONDS) -timeout=10 -artifact_prefix=$$target. $$target.corpus 2>$$target.log || \
	    { tail -n 40 $$target.log; exit 1; }; tail -n 1 $$target.log; done

ARM = arm-none-eabi-gcc $(STRICT) -Os -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16 \
  -ffunction-sections -fdata-sections -Wl,--gc-sections -nostartfiles --specs=nano.specs

build/lsat.usp: build/lsat
	build/lsat $@ >/dev/null

build/firmware/%.elf: examples/firmware/%.c $(wildcard examples/firmware/board.*) build/lsat.usp usp.h
	@mkdir -p $(@D)
	$(ARM) -T examples/firmware/board.ld -o $@ $< examples/firmware/board.c -lm

firmware: build/firmware/fit.elf build/firmware/score.elf build/firmware/adapt.elf
	for image in $^; do timeout 120 qemu-system-arm -M mps2-an386 -nographic -semihosting -kernel $$image </dev/null || exit 1; done
	arm-none-eabi-size $^ | awk '{ print } /score/ && $$1 >= 28672 { exit 1 }'

EMCC = NODE_PATH="$$NODE_PATH:/usr/share/nodejs" emcc

JS := $(addprefix examples/js/,usp.js usp.d.ts door.js heap.js)

# The WebAssembly goes inside a module, so that no bundler or server needs to know of it.
build/js/wasm.js: examples/js/bindings.c examples/js/package.json examples/js/typings.mjs $(JS) usp.h
	@mkdir -p $(@D) && cp $(JS) $(@D)
	sed 's/0\.0\.0/$(VERSION)/' examples/js/package.json >$(@D)/package.json
	$(EMCC) $(STRICT) -O2 -msimd128 -sERROR_ON_UNDEFINED_SYMBOLS=0 --no-entry -sSTANDALONE_WASM -sALLOW_MEMORY_GROWTH -o $(@D)/usp.wasm $<
	printf 'export default "%s";\n' "$$(base64 <$(@D)/usp.wasm | tr -d '\n')" >$@
	node examples/js/typings.mjs $(@D) >$(@D)/options.d.ts

js: build/js/wasm.js
	cp examples/adaptive/index.html build/js

build/browser/node_modules:
	npm install --silent --no-save --prefix $(@D) playwright-core@1

web: js build/adaptive build/usp build/browser/node_modules
	sh examples/js/package_test.sh
	node examples/browser/adaptive_test.mjs
	node examples/browser/report_test.mjs

packages: build/usp build/lsat.usp js
	sh .ci/packages

build/mpi: examples/mpi.c examples/bench/textbook.h examples/simulate.h usp.h
	@mkdir -p $(@D)
	mpicc $(STRICT) $(CFLAGS) $(EXAMPLE_FLAGS) $(EXAMPLE_COPY) -o $@ $< -lm

MPIRUN = timeout 120 mpirun --oversubscribe --host localhost:3 --mca mpi_yield_when_idle 1 --mca btl self,vader --mca oob_tcp_if_include lo \
  $(if $(filter 0,$(shell id -u)),--allow-run-as-root)

mpi: build/mpi
	for ranks in 1 2 3; do $(MPIRUN) -n $$ranks $< || exit 1; done
	test "$$($(MPIRUN) -n 3 $< bad 2>&1 | grep -c 'stops: rank 2: the weight of person 2')" = 3

# The library's tests on other machines, and built in other ways. Each has a compiler and a runner.
CROSS_FLAGS ?= -O2
CROSS = aarch64 i686 wasm32 windows x87 fast-math plain tcc
aarch64_CC = aarch64-linux-gnu-gcc $(STRICT) $(CROSS_FLAGS) -static
aarch64_RUN = qemu-aarch64
i686_CC = i686-linux-gnu-gcc $(STRICT) $(CROSS_FLAGS) -msse2 -mfpmath=sse -static
i686_RUN = $(shell build/cross/i686.exe crc >/dev/null 2>&1 || echo qemu-i386)
wasm32_CC = $(EMCC) $(STRICT) -O1 -Dcold=optnone -msimd128 -sSINGLE_FILE -sWASM_ASYNC_COMPILATION=0 -sALLOW_MEMORY_GROWTH -sEXIT_RUNTIME -sNODERAWFS
wasm32_RUN = node
windows_CC = x86_64-w64-mingw32-gcc $(STRICT) $(CROSS_FLAGS)
windows_RUN = WINEDEBUG=-all WINEDLLOVERRIDES='mscoree,mshtml=' WINEPREFIX=$(CURDIR)/build/cross/wine wine
x87_CC = gcc $(STRICT) $(CROSS_FLAGS) -mfpmath=387 -DUSP_NO_SIMD
fast-math_CC = clang $(STRICT) -O2 -ffast-math
plain_CC = $(CC) $(STRICT) $(CROSS_FLAGS) -DUSP_NO_SIMD
tcc_CC = tcc

build/cross/%.exe: $(TESTS) usp.h
	@mkdir -p $(@D)
	$($*_CC) $(CROSS_TESTS) -Werror -o $@ $< -lm

build/cross/usp.exe: $(CLI) $(CLI_HEADERS) usp.h
	@mkdir -p $(@D)
	$(windows_CC) -Werror -static -o $@ $(CLI) -lm -pthread

# The command on Windows: a fit, a model saved over another, and its scores.
cross-command: build/cross/usp.exe build/usp build/lsat.usp cross-windows
	cd build/cross && ../usp simulate ../lsat.usp >lsat.csv && cp ../lsat.usp saved.usp && \
	  $(windows_RUN) usp.exe ifa lsat.csv --save saved.usp --scores scores.csv | grep -q converged && \
	  $(windows_RUN) usp.exe score saved.usp - <lsat.csv | cmp - scores.csv

cross: $(CROSS:%=cross-%) cross-command
.SECONDARY: $(CROSS:%=build/cross/%.exe)

cross-%: build/cross/%.exe
	$($*_RUN) $< $(ONLY)

# ---- Measurements ----

BENCH = $(COMPILE) -D_POSIX_C_SOURCE=200809L
BENCH_HEADERS = examples/bench/common.h examples/simulate.h usp.h

build/floor.o: examples/bench/floor.c $(BENCH_HEADERS) build/cli/library.o
	$(BENCH) -Ofast $(call if_links,-march=native) $(call if_links,-mprefer-vector-width=512) -c -o $@ $<

build/bench: examples/bench/bench.c examples/bench/quadrature.h examples/bench/plain_em.h build/floor.o build/cli/library.o $(BENCH_HEADERS)
	$(BENCH) -o $@ $(filter-out %.h,$^) -lm

build/own: examples/bench/own.c examples/bench/textbook.h build/cli/library.o $(BENCH_HEADERS)
	$(BENCH) -o $@ $(filter-out %.h,$^) -lm

build/live build/month build/large build/groups build/classes: build/%: examples/bench/%.c build/cli/library.o $(BENCH_HEADERS)
	$(BENCH) -o $@ $(filter-out %.h,$^) -lm

build/paper: examples/bench/paper.c $(BENCH_HEADERS) build/cli/library.o
	$(BENCH) -o $@ $(filter-out %.h,$^) -lm

bench: build/bench
	@build/bench

own: build/own
	@build/own

live: build/live build/month
	@build/live && build/month

# With the R that is first on the PATH, and whichever peers it has.
peers: usp.h
	rm -rf build/peers && mkdir -p build/peers/library && cp -RL examples/r build/peers/usp
	R CMD INSTALL --library=build/peers/library build/peers/usp >/dev/null 2>&1
	@R_LIBS=build/peers/library Rscript examples/bench/peers.R

findings: build/usp
	@Rscript examples/bench/findings.R

groups: build/groups
	@build/groups

classes: build/classes
	@build/classes

scale: build/usp build/large
	@sh examples/bench/scale.sh

growth: build/usp
	@bash examples/bench/growth.sh

paper: build/paper
	@build/paper

parts: usp.h build/libusp.a
	@CC='$(CC)' bash examples/bench/parts.sh

# ---- Installing ----

build/libusp.o: $(LIBRARY) usp.h
	@mkdir -p $(@D)
	$(COMPILE) -fPIC -DUSP_DENSITY -c -o $@ $<

# The archive opens with two small builds whose symbols are weak. A linker takes the first that has
# what a program calls, and the whole library overrides them if that is needed too.
scoring_PARTS = -DUSP_NO_FIT -DUSP_NO_LIVE
choosing_PARTS = -DUSP_NO_FIT

build/libusp_%.o: $(LIBRARY) usp.h
	@mkdir -p $(@D)
	$(COMPILE) -fPIC -fno-asynchronous-unwind-tables $($*_PARTS) '-DUSP_API=extern __attribute__((weak))' -c -o $@ $<

build/libusp.a: $(if $(filter MINGW% MSYS% CYGWIN%,$(shell uname -s)),,build/libusp_scoring.o build/libusp_choosing.o) build/libusp.o
	rm -f $@ && $(AR) rcs $@ $^

build/$(SONAME): build/libusp.o
	$(CC) $(CFLAGS) $(SHARE) -o $@ $< -lm

ROOT = $(DESTDIR)$(PREFIX)

install: build/usp build/libusp.a build/$(SONAME)
	install -d "$(ROOT)/bin" "$(ROOT)/include" "$(ROOT)/lib/pkgconfig" "$(ROOT)/lib/cmake/usp"
	install -m 755 build/usp "$(ROOT)/bin"
	install -m 644 usp.h "$(ROOT)/include"
	install -m 644 build/libusp.a build/$(SONAME) "$(ROOT)/lib"
	ln -sf $(SONAME) "$(ROOT)/lib/$(SHARED)"
	printf '%s\n' 'prefix=$(PREFIX)' 'Name: usp' 'Description: Latent variable models' 'Version: $(VERSION)' \
	  'Cflags: -I$${prefix}/include' 'Libs: -L$${prefix}/lib -lusp -lm' >"$(ROOT)/lib/pkgconfig/usp.pc"
	install -m 644 src/cmake/usp-config.cmake "$(ROOT)/lib/cmake/usp"
	sed 's/@VERSION@/$(VERSION)/' src/cmake/usp-config-version.cmake >"$(ROOT)/lib/cmake/usp/usp-config-version.cmake"

dist: usp.h
	rm -rf build/usp-$(VERSION) && mkdir -p build/usp-$(VERSION)
	cp -Rp usp.h usp_test.c Makefile README.md src examples docs .ci .clang-format .clang-tidy build/usp-$(VERSION)
	tar -C build -czf build/usp-$(VERSION).tar.gz usp-$(VERSION)

clean:
	rm -rf build

# The tests' own simulations, at length.
inference: usp.h
	@mkdir -p build
	$(COMPILE) -DREPLICATIONS=500 -o build/inference usp_test.c -lm
	build/inference uniform cover
