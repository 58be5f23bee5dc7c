FROM python:3.11-slim-bookworm

COPY pyproject.toml README.md LICENSE /src/
COPY common /src/common
COPY node /src/node
COPY access_point /src/access_point
COPY offline /src/offline
COPY scenarios /src/scenarios
COPY lab /src/lab
COPY cli /src/cli

# pyroomacoustics has no wheel for 64-bit ARM, so there it is compiled, and the compiler removed again.
RUN if [ "$(uname -m)" != x86_64 ]; then apt-get update && apt-get install -y --no-install-recommends g++; fi \
 && pip install --no-cache-dir /src \
 && if [ "$(uname -m)" != x86_64 ]; then apt-get purge -y --auto-remove g++; fi \
 && rm -rf /src /var/lib/apt/lists/* \
 && useradd --uid 10001 --create-home micscout \
 && install -d -o micscout -g micscout /keys /scene

USER micscout
WORKDIR /home/micscout
ENTRYPOINT ["micscout"]
CMD ["--help"]
