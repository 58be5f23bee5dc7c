FROM python:3.11-slim-bookworm

COPY pyproject.toml README.md LICENSE deploy/constraints.txt /src/
COPY common /src/common
COPY mixing /src/mixing
COPY node /src/node
COPY access_point /src/access_point
COPY offline /src/offline
COPY scenarios /src/scenarios
COPY lab /src/lab
COPY cli /src/cli

RUN pip install --no-cache-dir --constraint /src/constraints.txt /src \
 && rm -rf /src \
 && useradd --uid 10001 --create-home micscout \
 && install -d -o micscout -g micscout /keys /scene

USER micscout
WORKDIR /home/micscout
ENTRYPOINT ["micscout"]
CMD ["--help"]
