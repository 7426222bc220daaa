"""What ChimeraX's toolshed calls."""

from typing import Any

from chimerax.core.toolshed import BundleAPI


class MapAlignAPI(BundleAPI):  # type: ignore[misc]
    api_version = 1

    @staticmethod
    def register_command(bundle_info: Any, command_info: Any, logger: Any) -> None:
        from .commands import register_command

        register_command(command_info.name, logger)

    @staticmethod
    def start_tool(session: Any, bundle_info: Any, tool_info: Any) -> Any:
        from .windows.tool import show_tool

        return show_tool(session)


bundle_api = MapAlignAPI()
