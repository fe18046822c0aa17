# From the project's root: docker build -f docker/cpu.Dockerfile -t gpuhist .
FROM python:3.12-slim

COPY pyproject.toml pytest_gpuhist.py README.md LICENSE /source/
COPY gpuhist /source/gpuhist
RUN pip install --no-cache-dir "/source[plot,dask]"

RUN useradd --create-home --uid 1000 gpuhist && install -d -o gpuhist /data && install -d -m 1777 /cache
USER gpuhist
ENV GPUHIST_CACHE=/cache MPLCONFIGDIR=/cache/matplotlib
RUN gpuhist warm && chmod -R a+rwX /cache/*
WORKDIR /data
ENTRYPOINT ["gpuhist"]
CMD ["--help"]
