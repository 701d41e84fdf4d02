#include "kernel.hpp"

NB_MODULE(_native, module) {
#ifdef PIXMELD_LEVEL
    if (!__builtin_cpu_supports(PIXMELD_LEVEL))
        throw nb::import_error("pixmeld was built for another processor; reinstall it with pip");
#endif
    for (const Family *family : Family::all()) {
        nb::module_ submodule = module.def_submodule(family->name);
        family->define(submodule);
    }
}
