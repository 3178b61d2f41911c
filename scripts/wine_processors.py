"""Fill in a function that Wine lacks. `platforms.py` installs this as the `sitecustomize` of Windows' Python.

Wine's GetNumaNodeProcessorMaskEx fails and writes nothing. x265 does not check, and counts its processors in whatever was on
the stack, so now and then it finds none and divides by zero. Windows itself has the function.
"""

import ctypes
import os

WRITABLE_CODE = 0x40  # PAGE_EXECUTE_READWRITE
MOST_PROCESSORS = 31  # whose mask fits the instruction


def replace_function() -> None:
    mask = 2 ** min(os.cpu_count() or 1, MOST_PROCESSORS) - 1
    code = b"\x48\xc7\x02" + mask.to_bytes(4, "little")  # mov qword [rdx], mask
    code += b"\x48\x83\x62\x08\x00"  # and qword [rdx + 8], 0: the first group of processors
    code += b"\xb8\x01\x00\x00\x00\xc3"  # return TRUE
    kernel = ctypes.CDLL("kernel32")
    function = ctypes.cast(kernel.GetNumaNodeProcessorMaskEx, ctypes.c_void_p)
    kernel.VirtualProtect(function, ctypes.c_size_t(len(code)), WRITABLE_CODE, ctypes.byref(ctypes.c_ulong()))
    ctypes.memmove(function, code, len(code))


replace_function()
