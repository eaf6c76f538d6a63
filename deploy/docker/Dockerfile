# From the repository's root: docker build -f deploy/docker/Dockerfile -t axiomdb .
ARG DEBIAN=bookworm

FROM golang:1.26-${DEBIAN} AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=unknown
RUN make install DESTDIR=/out VERSION="$VERSION"

FROM debian:${DEBIAN}-slim
# Existing data opens only with the major version that made it, so this never follows the base image by itself.
ARG POSTGRESQL=15
COPY scripts/apt-install /tmp/
RUN /tmp/apt-install "postgresql-$POSTGRESQL" ca-certificates tini \
    && rm -rf /tmp/apt-install /var/lib/apt/lists/* \
    && groupadd --gid 4060 axiomdb \
    && useradd --uid 4060 --gid axiomdb --home-dir /var/lib/axiomdb --no-create-home axiomdb \
    && install -d -m 700 -o axiomdb -g axiomdb /var/lib/axiomdb /var/backups/axiomdb
COPY --from=build /out/ /

USER 4060:4060
ENV AXIOMDB_DATA_DIR=/var/lib/axiomdb
ENV AXIOMDB_API_LISTEN=:4060
ENV AXIOMDB_DIRECT_LISTEN=:5432
ENV AXIOMDB_POOLED_LISTEN=:6432
ENV AXIOMDB_METRICS_LISTEN=:9460
VOLUME /var/lib/axiomdb
EXPOSE 4060 5432 6432
# tini collects the processes that a crashed PostgreSQL leaves behind.
ENTRYPOINT ["tini", "--"]
CMD ["axiomd", "serve"]
