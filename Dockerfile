# Any image with Python 3.11 or later as `python`, pip, bash and useradd.
ARG BASE=python:3.11-slim

FROM ${BASE} AS requirements
COPY pyproject.toml /
RUN python -c "import tomllib; project = tomllib.load(open('/pyproject.toml', 'rb'))['project']; \
print(*project['dependencies'], sep='\n')" >/requirements.txt \
    && grep '^torch' /requirements.txt >/torch.txt

FROM ${BASE}
ENV HOME=/home/fluidair \
    USER=fluidair \
    NUMBA_CACHE_DIR=/home/fluidair/numba \
    FLWR_TELEMETRY_ENABLED=0 \
    FLWR_DISABLE_UPDATE_CHECK=1 \
    FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION=1 \
    PIP_NO_CACHE_DIR=1 \
    PYTHONUNBUFFERED=1
WORKDIR /app
ENTRYPOINT ["python", "-P", "-m", "fluidair.deploy.entrypoint"]
CMD ["fluidair", "--help"]

# Where torch comes from. Empty means pip's usual index, whose build is gigabytes larger for CUDA.
ARG TORCH_INDEX=https://download.pytorch.org/whl/cpu
COPY --from=requirements /torch.txt /src/
RUN useradd --uid 1000 --create-home fluidair \
    && pip install --requirement /src/torch.txt ${TORCH_INDEX:+--index-url "$TORCH_INDEX"}

# The dependencies come before the source, so that an edit does not install them again.
COPY --from=requirements /requirements.txt /src/
RUN pip install --requirement /src/requirements.txt

# One short run proves the install and compiles the planner.
# Compose runs the image under the host user's id, so any id can write to the home.
COPY . /src
RUN pip install --no-deps /src \
    && fluidair run --set rounds=1 --out /tmp/trial && rm -r /src /tmp/trial \
    && chmod -R a+rwX /home/fluidair /app
USER 1000:1000
