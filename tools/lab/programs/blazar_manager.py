"""blazar-manager, looking for due events every second instead of every ten."""

from blazar.cmd import manager
from blazar.manager import service

service.EVENT_INTERVAL = 1

if __name__ == "__main__":
    manager.main()
