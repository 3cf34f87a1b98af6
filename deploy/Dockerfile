# Build from the top of the checkout: docker build -f deploy/Dockerfile -t kmrelay .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY engine engine
COPY protocol protocol
COPY workers workers
RUN python -m venv /opt/kmrelay && /opt/kmrelay/bin/pip install --no-cache-dir ".[postgres]"

FROM python:3.11-slim
COPY --from=build /opt/kmrelay /opt/kmrelay
RUN useradd --uid 10001 --no-create-home kmrelay && install -d -o kmrelay -m 700 /party
ENV PATH=/opt/kmrelay/bin:$PATH KMRELAY_DIR=/party
USER 10001
WORKDIR /party
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s CMD ["kmrelay", "site", "health"]
ENTRYPOINT ["kmrelay"]
CMD ["site", "serve"]
