/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * The table of Forms.  The assembler supplies each opcode, from a sample with
 * dummy operands.  Branches are generate.c's own.
 */
#include "random-code.h"

#define TA (RT | RA)
#define TB (RT | RB)
#define AB (RA | RB)
#define TAB (RT | RA | RB)
#define TAC (RT | RA | RC)
#define TABC (TAB | RC)

/* Fields for which any value will do. */
#define DOT 0x1
#define OE 0x400
#define VECTOR_DOT 0x400
#define BF 0x03800000
#define BFA 0x001c0000
#define L 0x00200000
#define BITS_T 0x03e00000
#define BITS_A 0x001f0000
#define BITS_B 0x0000f800
#define BITS_C 0x000007c0
/* The sixth bits of VSX register numbers. */
#define TX 0x1
#define BX 0x2
#define AX 0x4
#define CX 0x8
#define DQ_TX 0x8
#define XX2 (TX | BX)
#define XX3 (TX | AX | BX)

.macro group number
    .set current_group, \number
.endm

.macro shape operands, random_bits
    .set current_operands, \operands
    .set current_bits, \random_bits
.endm

.macro with sample, names:vararg
    .irp name, \names
0:      \name \sample
        .long current_bits
        .short current_operands, current_group
        .asciz "\name"
        .org 0b + 32
    .endr
.endm

    .machine power10
    .section .rodata
    .balign 4
    .globl forms, forms_end
forms:

group INTEGER
shape (TAB), (OE | DOT)
    with "0,0,0", add, addc, adde, subf, subfc, subfe, mullw, mulld
    with "0,0,0", divw, divwu, divd, divdu, divwe, divweu, divde, divdeu
shape (TA), (OE | DOT)
    with "0,0", addme, addze, subfme, subfze, neg
shape (TAB), (DOT)
    with "0,0,0", mulhw, mulhwu, mulhd, mulhdu, and, andc, or, orc, xor, nand
    with "0,0,0", nor, eqv, slw, srw, sraw, sld, srd, srad
shape (TAB), 0
    with "0,0,0", modsw, moduw, modsd, modud, cmpb, bpermd
    with "0,0,0,0", addex
shape (TABC), 0
    with "0,0,0,0", maddld, maddhd, maddhdu
shape (TA | IMMEDIATE), 0
    with "0,0,0", addi, addis, addic, addic., subfic, mulli, andi., andis.
    with "0,0,0", ori, oris, xori, xoris
shape (TA), (DOT)
    with "0,0", extsb, extsh, extsw, cntlzw, cntlzd, cnttzw, cnttzd
shape (TA), 0
    with "0,0", popcntb, popcntw, popcntd, prtyw, prtyd
shape (TA), 0xffff
    with "0,0,0,0,0", rlwinm, rlwimi
shape (TAB), 0x7ff
    with "0,0,0,0,0", rlwnm
shape (TA), 0xffe3
    with "0,0,0,0", rldicl, rldicr, rldic, rldimi
shape (TAB), 0x7e1
    with "0,0,0,0", rldcl, rldcr
shape (TA), (BITS_B | DOT)
    with "0,0,0", srawi
shape (TA), (BITS_B | 2 | DOT)
    with "0,0,0", sradi, extswsli
shape (RT), 0x1fffc1
    with "0,0", addpcis
shape (RT), 0
    with "0", mflr, mfctr
shape 0, 0
    with "", nop, isync, lwsync, sync

group COMPARE
shape (AB), (BF | L)
    with "0,0,0,0", cmp, cmpl
shape (RA | IMMEDIATE), (BF | L)
    with "0,0,0,0", cmpi, cmpli

group CONDITION
shape 0, (BITS_T | BITS_A | BITS_B)
    with "0,0,0", crand, crandc, cror, crorc, crxor, crnand, crnor, creqv
shape 0, (BF | BFA)
    with "0,0", mcrf
shape 0, (BF)
    with "0", mcrxrx
shape (AB), (BF | L)
    with "0,0,0,0", cmprb
shape (AB), (BF)
    with "0,0,0", cmpeqb
shape (TAB), (BITS_C)
    with "0,0,0,0", isel
shape (RT), (BFA)
    with "0,0", setb
shape (RT), 0
    with "0", mfcr, mfxer, mtxer
shape (RT), 0xff000
    with "0,0", mtcrf
shape (RT | ONE_FIELD), 0
    with "1,0", mtocrf
    with "0,1", mfocrf

group MEMORY
shape (RT | D_FORM), 0
    with "0,0(1)", lbz, lhz, lha, lwz, lbzu, lhzu, lhau, lwzu
    with "0,0(1)", stb, sth, stw, stbu, sthu, stwu
    with "47 << 26", .long      /* stmw, which little-endian mode refuses */
    with "0,0(1)", lfs, lfd, lfsu, lfdu, stfs, stfd, stfsu, stfdu
shape (RT | DS_FORM), 0
    with "0,0(1)", ld, ldu, lwa, std, stdu, lxsd, lxssp, stxsd, stxssp
shape (RT | DQ_FORM), (DQ_TX)
    with "0,0(1)", lxv, stxv
shape (RT | X_FORM), 0
    with "0,1,2", lbzx, lhzx, lhax, lwzx, lwax, ldx, stbx, sthx, stwx, stdx
    with "0,1,2", lbzux, lhzux, lhaux, lwzux, lwaux, ldux
    with "0,1,2", stbux, sthux, stwux, stdux
    with "0,1,2", lhbrx, lwbrx, ldbrx, sthbrx, stwbrx, stdbrx
    with "0,1,2", lfsx, lfdx, lfiwax, lfiwzx, stfsx, stfdx, stfiwx
    with "0,1,2", lvx, lvebx, lvehx, lvewx, stvx, stvebx, stvehx, stvewx
shape (RT | X_FORM), (TX)
    with "0,1,2", lxvx, lxvd2x, lxvw4x, lxvh8x, lxvb16x, lxvdsx, lxvwsx
    with "0,1,2", stxvx, stxvd2x, stxvw4x, stxvh8x, stxvb16x
    with "0,1,2", lxsdx, lxsspx, lxsiwax, lxsiwzx, lxsibzx, lxsihzx
    with "0,1,2", stxsdx, stxsspx, stxsiwx, stxsibx, stxsihx
shape (TB), (TX)
    with "0,1,2", lxvl, lxvll, stxvl, stxvll
shape (X_FORM), 0
    with "1,2", dcbz

group TRAP
shape (AB), (BITS_T)
    with "0,0,0", tw, td
shape (RA | IMMEDIATE), (BITS_T)
    with "0,0,0", twi, tdi
shape 0, 0
    with "", trap
    with "0", .long, mfmsr

group FP_ARITHMETIC
shape (TAB), (DOT)
    with "0,0,0", fadd, fadds, fsub, fsubs, fdiv, fdivs, fcpsgn
shape (TAC), (DOT)
    with "0,0,0", fmul, fmuls
shape (TABC), (DOT)
    with "0,0,0,0", fmadd, fmadds, fmsub, fmsubs, fnmadd, fnmadds, fnmsub
    with "0,0,0,0", fnmsubs, fsel
shape (TB), (DOT)
    with "0,0", fsqrt, fsqrts, fre, fres, frsqrte, frsqrtes
    with "0,0", fmr, fneg, fabs, fnabs
shape (TAB), (XX3)
    with "0,0,0", xsadddp, xssubdp, xsmuldp, xsdivdp
    with "0,0,0", xsaddsp, xssubsp, xsmulsp, xsdivsp
    with "0,0,0", xsmaddadp, xsmaddmdp, xsmsubadp, xsmsubmdp
    with "0,0,0", xsnmaddadp, xsnmaddmdp, xsnmsubadp, xsnmsubmdp
    with "0,0,0", xsmaddasp, xsmaddmsp, xsmsubasp, xsmsubmsp
    with "0,0,0", xsnmaddasp, xsnmaddmsp, xsnmsubasp, xsnmsubmsp
    with "0,0,0", xsmaxdp, xsmindp, xsmaxcdp, xsmincdp, xsmaxjdp, xsminjdp
    with "0,0,0", xscpsgndp, xscmpeqdp, xscmpgtdp, xscmpgedp
shape (TB), (XX2)
    with "0,0", xssqrtdp, xssqrtsp, xsredp, xsresp, xsrsqrtedp, xsrsqrtesp
    with "0,0", xsabsdp, xsnabsdp, xsnegdp

group FP_COMPARE
shape (AB), (BF)
    with "0,0,0", fcmpu, fcmpo, ftdiv
shape (RB), (BF)
    with "0,0", ftsqrt
shape (AB), (BF | AX | BX)
    with "0,0,0", xscmpudp, xscmpodp, xscmpexpdp, xstdivdp
shape (RB), (BF | 0x7f0000 | BX)
    with "0,0,0", xststdcdp, xststdcsp

group FP_CONVERT
shape (TB), (DOT)
    with "0,0", frsp, frin, friz, frip, frim, fcfid, fcfidu, fcfids, fcfidus
    with "0,0", fctiw, fctiwz, fctiwu, fctiwuz, fctid, fctidz, fctidu, fctiduz
shape (TB), (XX2)
    with "0,0", xsrsp, xsrdpi, xsrdpic, xsrdpim, xsrdpip, xsrdpiz
    with "0,0", xscvdpsp, xscvdpspn, xscvspdp, xscvspdpn, xscvdphp, xscvhpdp
    with "0,0", xscvdpsxds, xscvdpsxws, xscvdpuxds, xscvdpuxws
    with "0,0", xscvsxddp, xscvuxddp, xscvsxdsp, xscvuxdsp
shape (TA), (TX)
    with "0,0", mtvsrd, mtvsrwa, mtvsrwz, mfvsrd, mfvsrwz
shape (TB), (BX)
    with "0,0", xsxexpdp, xsxsigdp

group FP_STATUS
shape (RT), (DOT)
    with "0", mffs
shape (RT), 0
    with "0", mffsl, mffsce
shape (TB), 0
    with "0,0", mffscrn
shape (RT), 0x1800
    with "0,0", mffscrni
shape (RB), (0x03fe0000 | DOT)
    with "0,0", mtfsf
shape 0, (BF | 0xf000 | DOT)
    with "0,0", mtfsfi
shape 0, (BITS_T | DOT)
    with "0", mtfsb0, mtfsb1
shape 0, (BF | BFA)
    with "0,0", mcrfs

group FP_VECTOR
shape (TAB), (XX3)
    with "0,0,0", xvadddp, xvsubdp, xvmuldp, xvdivdp, xvmaxdp, xvmindp
    with "0,0,0", xvaddsp, xvsubsp, xvmulsp, xvdivsp, xvmaxsp, xvminsp
    with "0,0,0", xvmaddadp, xvmaddmdp, xvmsubadp, xvmsubmdp
    with "0,0,0", xvnmaddadp, xvnmaddmdp, xvnmsubadp, xvnmsubmdp
    with "0,0,0", xvmaddasp, xvmaddmsp, xvmsubasp, xvmsubmsp
    with "0,0,0", xvnmaddasp, xvnmaddmsp, xvnmsubasp, xvnmsubmsp
    with "0,0,0", xvcpsgndp, xvcpsgnsp
shape (TAB), (XX3 | VECTOR_DOT)
    with "0,0,0", xvcmpeqdp, xvcmpgtdp, xvcmpgedp
    with "0,0,0", xvcmpeqsp, xvcmpgtsp, xvcmpgesp
shape (TB), (XX2)
    with "0,0", xvsqrtdp, xvsqrtsp, xvredp, xvresp, xvrsqrtedp, xvrsqrtesp
    with "0,0", xvabsdp, xvabssp, xvnegdp, xvnegsp, xvcvdpsp, xvcvspdp
    with "0,0", xvrdpi, xvrdpic, xvrdpim, xvrdpip, xvrdpiz
    with "0,0", xvrspi, xvrspic, xvrspim, xvrspip, xvrspiz
    with "0,0", xvcvdpsxds, xvcvdpsxws, xvcvdpuxds, xvcvdpuxws
    with "0,0", xvcvspsxds, xvcvspsxws, xvcvspuxds, xvcvspuxws
    with "0,0", xvcvsxddp, xvcvuxddp, xvcvsxwdp, xvcvuxwdp
    with "0,0", xvcvsxdsp, xvcvuxdsp, xvcvsxwsp, xvcvuxwsp
shape (TAB), 0
    with "0,0,0", vaddfp, vsubfp, vmaxfp, vminfp, xsaddqp, xsmulqp, xsdivqp
shape (TABC), 0
    with "0,0,0,0", vmaddfp, vnmsubfp
shape (TAB), (VECTOR_DOT)
    with "0,0,0", vcmpeqfp, vcmpgtfp, vcmpgefp, vcmpbfp
shape (TB), (BITS_A)
    with "0,0,0", vcfsx, vcfux, vctsxs, vctuxs

group VECTOR
shape (TAB), 0
    with "0,0,0", vand, vandc, vor, vorc, vxor, vnor, vnand, veqv
    with "0,0,0", vaddubm, vadduhm, vadduwm, vaddudm, vadduqm, vaddcuw
    with "0,0,0", vsububm, vsubuhm, vsubuwm, vsubudm, vsubuqm
    with "0,0,0", vaddubs, vaddsbs, vadduhs, vaddsws, vsububs, vsubshs, vsubuws
    with "0,0,0", vminub, vminsb, vminuh, vminsw, vminud, vavgub, vabsdub
    with "0,0,0", vmaxub, vmaxsb, vmaxsh, vmaxuw, vmaxsd
    with "0,0,0", vslb, vslh, vslw, vsld, vsrb, vsrh, vsrw, vsrd, vslv, vsrv
    with "0,0,0", vsrab, vsrah, vsraw, vsrad, vrlb, vrlh, vrlw, vrld
    with "0,0,0", vmrghb, vmrghh, vmrghw, vmrglb, vmrglh, vmrglw, vmrgew, vmrgow
    with "0,0,0", vpkuhum, vpkuwum, vpkudum, vpkuhus, vpkshss, vpkswus, vpksdss
    with "0,0,0", vmuleub, vmulosh, vmuleuw, vmulouw, vmuluwm, vpmsumb, vpmsumd
    with "0,0,0", vsum4ubs, vsum4sbs, vsum4shs, vsum2sws
shape (TABC), 0
    with "0,0,0,0", vmsumubm, vmsumshm, vmsumuhs, vmladduhm, vpermxor
shape (TB), 0
    with "0,0", vupkhsb, vupkhsh, vupkhsw, vupklsb, vupklsh, vupklsw
    with "0,0", vclzb, vclzh, vclzw, vctzb, vctzh, vctzw, vnegw, vextsb2d
shape (TB), 0x70000
    with "0,0,0", vsplth, vextractub, vextractuh, vextractd, vinsertb, vinsertw
shape (TB), 0x30000
    with "0,0,0", vspltw
shape (RT), (BITS_A)
    with "0,0", vspltish, vspltisw
shape (RT), 0
    with "0", mfvscr
shape (RB), 0
    with "0", mtvscr
shape (TAB), (XX3)
    with "0,0,0", xxland, xxlandc, xxlor, xxlorc, xxlxor, xxlnor, xxlnand
    with "0,0,0", xxleqv, xxmrghw, xxmrglw
shape (TAB), (XX3 | 0x300)
    with "0,0,0,0", xxpermdi, xxsldwi
shape (TABC), (XX3 | CX)
    with "0,0,0,0", xxsel
shape (TB), (XX2)
    with "0,0", xxbrh, xxbrw, xxbrd, xxbrq
shape (TB), (XX2 | 0x30000)
    with "0,0,0", xxspltw
shape (RT), (0x7f800 | TX)
    with "0,0", xxspltib

/* What the C library's string functions are made of. */
group STRING
shape (TABC), 0
    with "0,0,0,0", vperm, vpermr, vsel
shape (TAB), (XX3)
    with "0,0,0", xxperm, xxpermr
shape (TAB), (VECTOR_DOT)
    with "0,0,0", vcmpequb, vcmpequh, vcmpequw, vcmpequd
    with "0,0,0", vcmpneb, vcmpneh, vcmpnew, vcmpnezb, vcmpnezh, vcmpnezw
    with "0,0,0", vcmpgtub, vcmpgtuh, vcmpgtuw, vcmpgtud
    with "0,0,0", vcmpgtsb, vcmpgtsh, vcmpgtsw, vcmpgtsd
shape (TAB), 0
    with "0,0,0", vbpermq, vbpermd, vsl, vsr, vslo, vsro, vsumsws, lvsl, lvsr
    with "0,0,0", vextublx, vextubrx, vextuhlx, vextuhrx, vextuwlx, vextuwrx
shape (TAB), 0x3c0
    with "0,0,0,0", vsldoi
shape (TB), 0
    with "0,0", vclzlsbb, vctzlsbb, vgbbd, vclzd, vctzd
    with "0,0", vpopcntb, vpopcnth, vpopcntw, vpopcntd
shape (TB), 0xf0000
    with "0,0,0", vspltb
shape (RT), (BITS_A)
    with "0,0", vspltisb
shape (TA), (TX)
    with "0,0", mfvsrld, mtvsrws
shape (TAB), (TX)
    with "0,0,0", mtvsrdd

forms_end:

    .section .note.GNU-stack, "", @progbits
