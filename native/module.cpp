#include "kernel.hpp"

NB_MODULE(_native, module) {
    for (const Family *family : Family::all()) {
        nb::module_ submodule = module.def_submodule(family->name);
        family->define(submodule);
    }
}
