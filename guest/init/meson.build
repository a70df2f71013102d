init_sources = files('channel.c', 'fault.c', 'files.c', 'main.c', 'program.c',
                     'streams.c', 'system.c')
init_headers = files('init.h', 'protocol.h')
