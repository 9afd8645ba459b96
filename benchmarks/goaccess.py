"""The comparison of `analyze`, with GoAccess beside the others. That takes minutes longer."""

from benchmarks.analyze import main

if __name__ == "__main__":
    main(with_goaccess=True)
