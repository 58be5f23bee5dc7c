PYTHON ?= python3
PACKAGES := common mixing node access_point offline scenarios lab cli
# The release of torch that the shipped models were trained with. Only training and its tests use it.
TORCH ?= torch==2.13.0
# The recogniser that the figures of word errors are for. Any Whisper on the Hugging Face Hub or in a folder will do.
WHISPER ?= openai/whisper-tiny.en

.PHONY: demo install test test-real-time test-others test-wheel test-arm constraints torch whisper lint speech clean

demo: .venv/installed
	.venv/bin/micscout demo $(ARGS)

install: .venv/installed

# Tests that run in real time go one by one, and mostly wait. The others get only the processor time that those leave.
test: .venv/developing
ifdef ARGS
	.venv/bin/python -m pytest $(ARGS)
else
	$(MAKE) --jobs 2 --keep-going test-real-time test-others
endif

test-real-time: .venv/developing
	.venv/bin/python -m pytest -m real_time

test-others: .venv/developing
	report=$$(nice -n 19 .venv/bin/python -m pytest -n auto --maxprocesses 4 --dist worksteal -m 'not real_time' 2>&1); \
	status=$$?; printf '%s\n' "$$report"; exit $$status

# As a new user has it: the wheel of the last commit, away from the checkout, with the newest dependencies.
test-wheel:
	tests/platforms/wheel.sh '$(PYTHON)'

# A node and an access point on an emulated Raspberry Pi processor, against their x86 twins.
test-arm: .venv/developing
	tests/platforms/arm_root.sh build/arm
	MICSCOUT_TEST_ARM=$(CURDIR)/build/arm .venv/bin/python -m pytest -rP tests/platforms/test_arm.py

# The releases that the Docker image gets. PYTHON must be the image's.
constraints:
	$(PYTHON) -m venv --clear build/constraints
	build/constraints/bin/pip install --quiet --no-compile .
	{ echo '# Written by `make constraints`.'; build/constraints/bin/pip freeze --exclude micscout; } > deploy/constraints.txt

# Apart from `test`, because on Linux torch brings several GB of CUDA with it.
torch: .venv/developing
	.venv/bin/pip install --quiet '$(TORCH)'

# For `evaluate --asr .venv/whisper` and its test. Only the conversion needs torch and transformers.
# Some copies of a model have no preprocessor_config.json, which only the largest ones need.
CONVERT = .venv/bin/ct2-transformers-converter --model '$(WHISPER)' --output_dir build/whisper --force \
  --quantization float16 --copy_files
whisper: torch
	.venv/bin/pip install --quiet --no-compile --editable '.[asr,scores]' 'transformers>=4.23'
	rm -rf build/whisper
	$(CONVERT) tokenizer.json preprocessor_config.json || $(CONVERT) tokenizer.json
	rm -rf .venv/whisper && mv build/whisper .venv/whisper

# mypy cannot follow the install-time mapping of folders to `micscout.*`, so it is given links.
lint: .venv/developing
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	mkdir -p build/types/micscout
	for package in $(PACKAGES); do ln -sfn ../../../$$package build/types/micscout/$$package; done
	cd build/types && ../../.venv/bin/mypy --config-file ../../pyproject.toml $(addprefix -p micscout.,$(PACKAGES))

speech: .venv/installed
	while read -r voice text; do \
	  flite -voice $$voice -t "$$text" -o .venv/voice.wav && \
	  .venv/bin/python -c "import soundfile as s; s.write('scenarios/speech/synthetic-$$voice.flac', *s.read('.venv/voice.wav', dtype='int16'))"; \
	done < scenarios/speech/sentences.txt

clean:
	rm -rf .venv build dist *.egg-info

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet --editable .
	touch $@

.venv/developing: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet --editable '.[dev,cluster,denoise,devices,home]'
	touch .venv/installed $@
