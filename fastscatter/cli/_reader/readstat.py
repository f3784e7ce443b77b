"""The script that parses an SPSS or Stata file. Its request and its answer are pickles."""

import io
import pickle
import sys


def main() -> None:
    """Answer with the cells and their description, a MemoryError, or the text of another error."""
    read, data, options = pickle.load(sys.stdin.buffer)
    try:
        answer = read(io.BytesIO(data), **options)
    except MemoryError:
        answer = MemoryError()
    except Exception as error:
        answer = str(error)
    pickle.dump(answer, sys.stdout.buffer)


if __name__ == "__main__":
    main()
