PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
ESP32_STUBS := micropython-esp32-stubs==1.28.0.post4 micropython-stdlib-stubs==1.28.0.post6
TRAIN ?= ../shared/data/train
HOST := host/albedometer
DEVICE_MODEL := model_export/albedometer_export/shipped/silicon
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
PYTEST := $(ONE_THREAD) $(BIN)/pytest --numprocesses auto --dist worksteal

.PHONY: venv demo test lint flash models bench soak

venv: $(READY)

# The stubs get a folder of their own: beside CPython's packages they would shadow its library.
$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	$(BIN)/pip install --quiet --upgrade --no-deps --target .venv/esp32-stubs $(ESP32_STUBS)
	touch $@

demo: venv
	$(BIN)/python examples/demo.py out/demo

# Only what is given on make's command line counts: many shells export a PORT of their own.
given = $(if $(filter command line,$(origin $1)),$2 "$($1)")

flash: venv
	$(BIN)/albedometer flash $(call given,PORT,--port) $(call given,STATION,--station) $(call given,IMAGE,--image)

test: venv
	$(PYTEST) --ignore tests/soak

models: venv
	$(ONE_THREAD) $(BIN)/albedometer train sky $(TRAIN)/sky --no-validate -o $(HOST)/sky/sky.npz
	$(ONE_THREAD) $(BIN)/albedometer train weather $(TRAIN)/sky --worldwide --no-validate \
		-o $(HOST)/weather/weather.npz
	$(ONE_THREAD) $(BIN)/albedometer train ground $(TRAIN)/ground --from-scratch --no-validate \
		-o $(HOST)/ground/ground.npz
	$(ONE_THREAD) $(BIN)/albedometer train device -o $(DEVICE_MODEL).npz --source $(DEVICE_MODEL).py

soak: venv
	$(PYTEST) --timeout 0 -rP tests/soak

bench: venv
	@status=0; for script in tests/bench/bench_*.py; do \
		echo "== $$script"; PYTHONPATH=tests $(BIN)/python $$script || status=1; \
	done; exit $$status

lint: venv
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/basedpyright
	$(BIN)/basedpyright --project firmware
