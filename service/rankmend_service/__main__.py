"""python -m rankmend_service"""

from rankmend_service.cli import main

if __name__ == "__main__":
    main()
