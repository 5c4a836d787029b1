# Build from the repository's root: docker build -f deploy/Dockerfile -t pumpwise .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY pumpwise pumpwise
RUN python -m venv /opt/pumpwise \
    && /opt/pumpwise/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.11-slim
RUN useradd --system --uid 10001 pumpwise && install -d -o pumpwise /var/lib/pumpwise
COPY --from=build /opt/pumpwise /opt/pumpwise
ENV PATH=/opt/pumpwise/bin:$PATH
USER pumpwise
WORKDIR /var/lib/pumpwise
ENTRYPOINT ["pumpwise"]
CMD ["run", "/etc/pumpwise/site.toml", "--log-format", "json"]
