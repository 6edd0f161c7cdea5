# The programs with one map, for Kubernetes. FOLDER holds `map.nearway` from `nearway import`:
#   docker build -f deploy/map.Dockerfile -t nearway-map:0.1.0-1 FOLDER
# Every pod then has the same file, in any zone, without a shared volume.
ARG PROGRAMS=nearway:0.1.0
FROM ${PROGRAMS}
COPY --chmod=444 map.nearway /map/map.nearway
