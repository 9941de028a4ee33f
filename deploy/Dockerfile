# One image for the service, Ray and MLflow. From the repository's top: docker build -f deploy/Dockerfile -t raymine .
FROM python:3.11-slim

RUN --mount=source=pyproject.toml,target=/source/pyproject.toml \
    --mount=source=README.md,target=/source/README.md \
    --mount=source=LICENSE,target=/source/LICENSE \
    --mount=source=raymine,target=/source/raymine \
    pip install --no-cache-dir /source
COPY --chmod=755 deploy/raymine-start /usr/local/bin/

# Without this file in its home folder, Ray's head asks cloud metadata services where it runs.
RUN groupadd --gid 10001 raymine \
    && useradd --uid 10001 --gid 10001 --create-home --no-log-init raymine \
    && echo '{}' > /home/raymine/ray_bootstrap_config.yaml \
    && chown raymine: /home/raymine/ray_bootstrap_config.yaml
USER 10001:10001
WORKDIR /home/raymine
ENV HOME=/home/raymine RAY_USAGE_STATS_ENABLED=0 RAY_AUTH_MODE=token

EXPOSE 50051
CMD ["raymine-start", "service"]
