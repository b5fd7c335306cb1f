// Sends CuPy's calls of the CUDA runtime and driver to a Python function. hooks.py explains how.
#include <link.h>

#include <cstring>
#include <utility>

// Python's C interface, which the interpreter provides when this library is loaded.
extern "C" {
void* PyObject_CallFunction(void* function, const char* format, ...);
long long PyLong_AsLongLong(void* number);
void Py_IncRef(void* object);
void Py_DecRef(void* object);
}

namespace {

using Register = long long;
constexpr int kMostHooks = 64;

void* handlers[kMostHooks];
Register failures[kMostHooks];
void* after_exit = nullptr;

// Every argument is an integer or a pointer, so on x86-64 one signature serves all. Those that the caller did
// not pass hold garbage, which the handler ignores. Unlike a callback of ctypes, this lets exceptions
// through.
template <int kNumber>
Register hook(Register a, Register b, Register c, Register d, Register e, Register f, Register g, Register h,
              Register i, Register j) {
  if (after_exit) return Py_IncRef(after_exit), reinterpret_cast<Register>(after_exit);
  void* result = PyObject_CallFunction(handlers[kNumber], "LLLLLLLLLL", a, b, c, d, e, f, g, h, i, j);
  if (!result) return failures[kNumber];
  const Register value = PyLong_AsLongLong(result);
  Py_DecRef(result);
  return value;
}

template <int... kNumbers>
void* hook_at(int number, std::integer_sequence<int, kNumbers...>) {
  void* const all[] = {reinterpret_cast<void*>(hook<kNumbers>)...};
  return all[number];
}

struct Replacement {
  void *original, *hook;
};

// Replaces a function's address in the variables of one of CuPy's libraries.
int replace_in(dl_phdr_info* library, std::size_t, void* argument) {
  if (!std::strstr(library->dlpi_name, "/cupy")) return 0;
  const auto [original, hook] = *static_cast<Replacement*>(argument);
  ElfW(Addr) start = 0, end = 0;
  for (int n = 0; n < library->dlpi_phnum; ++n) {
    const ElfW(Phdr) & segment = library->dlpi_phdr[n];
    // Cython's pointers start as null, so they are in the part of a segment that the file does not hold.
    if (segment.p_type == PT_LOAD && segment.p_memsz > segment.p_filesz)
      start = segment.p_vaddr + segment.p_filesz, end = segment.p_vaddr + segment.p_memsz;
  }
  for (ElfW(Addr) at = (start + 7) / 8 * 8; at + 8 <= end; at += 8) {
    void*& variable = *reinterpret_cast<void**>(library->dlpi_addr + at);
    if (variable == original) variable = hook;
  }
  return 0;
}

}  // namespace

// Gives the hook's address. `failure` is what it returns when the handler raises.
extern "C" void* add_hook(void* original, void* handler, Register failure) {
  static int count = 0;
  if (count == kMostHooks) return nullptr;
  Py_IncRef(handlers[count] = handler);
  failures[count] = failure;
  Replacement replacement{original, hook_at(count++, std::make_integer_sequence<int, kMostHooks>())};
  dl_iterate_phdr(replace_in, &replacement);
  return replacement.hook;
}

// As Python exits, CuPy frees what it has left, and the handlers no longer work. The hooks then give `none`.
extern "C" void end_hooks(void* none) { after_exit = none; }
